import { check, deploy } from "./deploy.ts";
import { secrets } from "./secrets.ts";
import { listOf, oneOrList, section } from "./shapes.ts";
import { registryUrl, text } from "./values.ts";

const openclaw = section({
  version: text
    .regex(/^\d+(\.\d+)+(-[\w.-]+)?$/, "Expected a version number, not a tag or range. Write it as 2026.9.6.")
    .optional()
    .describe("The OpenClaw version to install. Tags and ranges are refused."),
  config: oneOrList(text)
    .optional()
    .describe("An OpenClaw config file, or a list of them, merged in order over Creel's safe defaults."),
  plugins: listOf(text)
    .nullish()
    .describe("Plugins for every instance: npm specs, folders (write `./name`) or tarballs."),
});

/** What instances run and how it reaches them. The fleet sets these keys, and a pool may override them. */
export const releaseKeys = {
  openclaw: openclaw.nullish().describe("OpenClaw's version, config and plugins."),
  npmRegistry: registryUrl
    .optional()
    .describe("The npm registry that hosts install from. Default: the host's own, or else this machine's."),
  skills: oneOrList(text)
    .optional()
    .describe("The folder of skills, or a list in which later ones win. Default: `./skills`, if it exists."),
  workspace: oneOrList(text)
    .optional()
    .describe("A folder of files for the agent's workspace, such as SOUL.md, or a list in which later ones win."),
  secrets: secrets.nullish().describe("Each secret's name on the instance, and where its value comes from."),
  smoke: listOf(check).nullish().describe("Smoke tests that a release must pass on each instance."),
  deploy: deploy.nullish().describe("How releases roll out."),
};
