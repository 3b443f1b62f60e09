import { join } from "node:path";
import { expect } from "vitest";
import { buildRelease } from "../../src/release/build/release.ts";
import { tempDir } from "./temp.ts";

export const skillText = (name, more = "") => `---\nname: ${name}\ndescription: Does ${name}.\n${more}---\nBody é\n`;

/** The parts of a pool that a release is built from. `secrets` and `plugins` are plain lists here. */
export function poolIn(dir, { config = false, plugins = [], secrets = [], version = "2026.9.6", ...rest } = {}) {
  return {
    name: "support",
    openclaw: { version, config: config ? [join(dir, "openclaw.json")] : [], plugins },
    skills: [join(dir, "skills")],
    workspace: [],
    setup: [],
    secrets: Object.fromEntries(secrets.map((name) => [name, { env: name }])),
    smoke: [],
    ...rest,
  };
}

export function poolWithConfig(config, secrets = []) {
  const dir = tempDir({ "openclaw.json": typeof config === "string" ? config : JSON.stringify(config) });
  return poolIn(dir, { config: true, skills: [], secrets });
}

export async function manifestOf(pool) {
  return (await buildRelease(pool)).release.manifest;
}

const withoutTempDir = (text) => text.replace(/\S*\/creel-\w+\//g, "");

/** The manifest, config and warnings of a release that must build. */
export async function builtOf(pool) {
  const { release, warnings } = await buildRelease(pool);
  const config = JSON.parse(await release.read("openclaw.json"));
  return { manifest: release.manifest, config, warnings: warnings.map(withoutTempDir) };
}

export const builtFrom = (config, secrets?) => builtOf(poolWithConfig(config, secrets));
export const containing = (...texts) => texts.map((text) => expect.stringContaining(text));

/** The lines of the error that the build must fail with, without the temporary folder's name. */
export async function problemsOf(pool) {
  const error = await buildRelease(pool).catch((error) => error);
  expect(error).toMatchObject({ exitCode: 2 });
  return withoutTempDir(error.message).split("\n");
}
