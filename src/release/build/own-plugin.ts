import { statSync } from "node:fs";
import { packagePath } from "../../support/package.ts";
import { diskFile, type Files } from "./files.ts";

const SKILL = "skills/fleet-manager/SKILL.md";

export const OWN_PLUGIN = packagePath("src/plugin");

/** A plugin's skills rank lowest in OpenClaw, so a fleet's own skill of the same name takes this one's place. */
export const OWN_PLUGIN_SKILLS: Files = new Map([
  [SKILL, { ...diskFile(packagePath(SKILL), statSync(packagePath(SKILL))), executable: false }],
]);
