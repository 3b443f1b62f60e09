import { packagePath } from "../../support/package.ts";
import type { Files } from "./files.ts";

const SKILL = "skills/fleet-manager/SKILL.md";

export const OWN_PLUGIN = packagePath("src/plugin");

/** A plugin's skills rank lowest in OpenClaw, so a fleet's own skill of the same name takes this one's place. */
export const OWN_PLUGIN_SKILLS: Files = new Map([[SKILL, { path: packagePath(SKILL), executable: false }]]);
