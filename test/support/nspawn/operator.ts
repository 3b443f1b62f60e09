import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { writeFiles } from "../temp.ts";
import type { Lab } from "./lab.ts";
import { OPENCLAW } from "./mirror.ts";
import { attempt } from "./run.ts";

const CREEL = join(import.meta.dirname, "../../../bin/creel.js");

export type Operator = ReturnType<typeof operator>;

/** A skill file. One that needs a program which no host has builds well, and fails only its smoke test. */
export function greetSkill(needs = "sh") {
  const metadata = JSON.stringify({ openclaw: { requires: { bins: [needs] } } });
  return {
    "skills/greet/SKILL.md": `---\nname: greet\ndescription: Greets.\nmetadata: ${metadata}\n---\nSay hello.\n`,
  };
}

/** A fleet's folder, for real OpenClaw with the lab's model. The timeouts allow for a busy test machine. */
export function fleetFiles(modelUrl: string, settings: object) {
  const model = { id: "m1", name: "Mock", contextWindow: 128_000, maxTokens: 4096 };
  const config = {
    models: {
      providers: { lab: { baseUrl: modelUrl, api: "openai-completions", apiKey: "${MODEL_KEY}", models: [model] } },
    },
    agents: { defaults: { model: { primary: "lab/m1" } } },
  };
  const fleet = {
    name: "acme",
    openclaw: { version: OPENCLAW, config: "./openclaw.json" },
    secrets: { MODEL_KEY: { env: "MODEL_KEY" } },
    smoke: [{ skill: "greet" }],
    deploy: { startTimeout: "9m", checkTimeout: "9m" },
    ...settings,
  };
  return { "fleet.yaml": JSON.stringify(fleet), "openclaw.json": JSON.stringify(config), ...greetSkill() };
}

/** Somebody on the lab's network, with a folder of their own as their home and no other environment than this. */
export function operator(lab: Lab, files: Record<string, string>, variables: NodeJS.ProcessEnv) {
  const dir = mkdtempSync(join(tmpdir(), "creel-"));
  const env = { PATH: process.env.PATH, HOME: dir, ...variables };
  writeFiles(dir, files);

  async function creel(...args: string[]) {
    const command = [...lab.onNetwork, process.execPath, CREEL, ...args, "--yes", "--json"];
    const { exitCode, stdout, stderr } = await attempt(command, { cwd: dir, env });
    return { exitCode, stderr, json: JSON.parse(stdout || "null") };
  }

  /** Gives the JSON of a command that must succeed. */
  async function must(...args: string[]) {
    const { exitCode, stderr, json } = await creel(...args);
    expect(exitCode, `creel ${args.join(" ")}\n${stderr}${JSON.stringify(json)}`).toBe(0);
    return json;
  }

  return {
    dir,
    creel,
    must,
    write: (changes: Record<string, string>) => writeFiles(dir, changes),
    /** The fleet's only instance, as `status` has it. */
    instance: async () => (await must("status")).instances[0],
    [Symbol.dispose]: () => rmSync(dir, { recursive: true }),
  };
}
