import { z } from "zod";
import { STAMP_SKILL, stampedRelease } from "../../launcher/stamp.ts";
import { hasCode } from "../../support/errors.ts";
import type { LoadedSkills, SkillStatus } from "../gateway.ts";
import { defaultAgent } from "./agents.ts";
import type { Call } from "./rpc.ts";

/** OpenClaw's name for `<state>/skills`, which Creel links to the current release. */
const RELEASE_SOURCE = "openclaw-managed";

const names = z.array(z.string()).default([]);
const needs = z.object({ bins: names, anyBins: names, env: names, config: names, os: names }).prefault({});
const entrySchema = z.object({
  name: z.string(),
  source: z.string(),
  filePath: z.string(),
  eligible: z.boolean(),
  disabled: z.boolean().default(false),
  missing: needs,
});
const statusSchema = z.object({ skills: z.array(entrySchema) });
type Entry = z.infer<typeof entrySchema>;

export async function listSkills(call: Call, formerStamp: string | undefined): Promise<LoadedSkills> {
  const { skills } = await call("skills.status", {}, statusSchema).catch(async (error: unknown) => {
    if (!hasCode(error, "gateway_refused")) throw error;
    return call("skills.status", { agentId: await defaultAgent(call) }, statusSchema);
  });
  const stamp = skills
    .find(({ name }) => name === STAMP_SKILL)
    ?.filePath.split("/")
    .at(-2);
  return {
    release: stamp && stamp !== formerStamp ? stampedRelease(stamp) : undefined,
    skills: skills.map(statusOf),
  };
}

function statusOf(entry: Entry): SkillStatus {
  return {
    name: entry.name,
    fromRelease: entry.source === RELEASE_SOURCE,
    source: entry.filePath,
    eligible: entry.eligible,
    missing: entry.eligible ? [] : needsOf(entry),
  };
}

function needsOf({ missing, disabled }: Entry): string[] {
  const either = (options: string[]) => options.map((option) => `\`${option}\``).join(" or ");
  return [
    ...missing.bins.map((bin) => `the program \`${bin}\`, which is not installed`),
    ...(missing.anyBins.length > 0 ? [`the program ${either(missing.anyBins)}, none of which is installed`] : []),
    ...missing.env.map((name) => `the environment variable \`${name}\`, which is not set`),
    ...missing.config.map((key) => `the OpenClaw setting \`${key}\`, which is not on`),
    ...(missing.os.length > 0 ? [`the operating system ${either(missing.os)}`] : []),
    ...(disabled ? ["to be enabled in OpenClaw's config, which turns it off"] : []),
  ];
}
