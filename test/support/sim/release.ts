import { hash } from "node:crypto";
import { RELEASE_FORMAT } from "../../../src/host/release.ts";

/** A skill's whole text. Any other text is a skill that works. */
export const Skill = {
  needsProgram: "needs jq",
  unloadable: "unloadable",
  /** Once its release is switched to, the gateway is never ready again on that disk. */
  damagesHost: "damages its host",
};

/** Keys of `openclaw.json` that a simulated gateway acts on. */
export const Config = {
  invalid: { noSuchSetting: true },
  crashes: { crashes: true },
  breaksTurns: { breaksTurns: true },
};

const digest = (value) => hash("sha256", JSON.stringify(value));

/** The release of a pool, from a working tree that is `{ skills: { name: text }, config }`. */
export function releaseFrom(pool, { skills, config }) {
  const contents = {
    "openclaw.json": JSON.stringify(config),
    ...Object.fromEntries(Object.entries(skills).map(([name, text]) => [`skills/${name}/SKILL.md`, text])),
  };
  const described = ([path, text]) => [path, { sha256: digest(text), size: text.length, executable: false }];
  const secrets = Object.keys(pool.secrets);
  const content = {
    format: RELEASE_FORMAT,
    openclaw: pool.openclaw.version,
    runtime: digest([pool.openclaw.version, config, secrets]).slice(0, 12),
    skills: Object.keys(skills).map((name) => ({ name, folder: name })),
    npmPlugins: [],
    secrets,
    reloadableSecrets: secrets.filter((name) => name.endsWith("_KEY")),
    smoke: pool.smoke,
    files: Object.fromEntries(Object.entries(contents).map(described)),
  };
  const manifest = { id: digest(content).slice(0, 12), ...content };
  return { manifest, read: async (path) => Buffer.from(contents[path]) };
}
