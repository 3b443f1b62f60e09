import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { promisify } from "node:util";
import { expect, onTestFinished } from "vitest";
import { inheritedEnv } from "../../src/sandbox/environment.ts";
import { modelConfig, until } from "../openclaw/instance.ts";
import { startModel } from "../openclaw/model.ts";
import { skill } from "./cli.ts";
import { localFleet } from "./local-fleet.ts";
import { freePort } from "./port.ts";
import { startTelegram } from "./telegram.ts";
import { tempDir, writeFiles } from "./temp.ts";

export const MODEL_KEY = "sk-the-model-key-of-a-stock-install-1";
/** The other bundled plugins take most of a start. */
const FEW_PLUGINS = { allow: ["telegram"], slots: { memory: "none" } };

/** The package that a sandbox fleet has installed by the time that it is up. */
export function cachedOpenClaw(version = "2026.9.6") {
  return join(inheritedEnv(process.env).CREEL_CACHE_DIR, `runtimes/openclaw-${version}/node_modules/openclaw`);
}

/** OpenClaw as a person runs it, with nothing of Creel's. Without `state`, its state is `.openclaw` in its own home. */
export async function stockOpenClaw(openclaw, { state = undefined } = {}) {
  const [home, port] = [tempDir(), await freePort()];
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    OPENCLAW_GATEWAY_PORT: String(port),
    OPENCLAW_DISABLE_BONJOUR: "1",
    OPENCLAW_NO_AUTO_UPDATE: "1",
    DO_NOT_TRACK: "1",
    ...(state && { OPENCLAW_STATE_DIR: state }),
  };
  const entry = join(openclaw, "openclaw.mjs");
  let stop = async () => {};
  onTestFinished(() => stop());
  return {
    home,
    state: state ?? join(home, ".openclaw"),
    run: async (...args) => (await promisify(execFile)(process.execPath, [entry, ...args], { env })).stdout,
    stop: () => stop(),
    async start() {
      const child = spawn(process.execPath, [entry, "gateway", "run"], { env, stdio: ["ignore", "pipe", "pipe"] });
      let log = "";
      for (const output of [child.stdout, child.stderr]) output.on("data", (chunk) => (log += chunk));
      const closed = once(child, "close");
      stop = async () => void (child.kill("SIGTERM") && (await closed));
      const isReady = () => fetch(`http://127.0.0.1:${port}/readyz`).then(({ ok }) => ok);
      await until(async () => child.exitCode !== null || (await isReady().catch(() => false)));
      if (child.exitCode !== null) throw new Error(`The stock gateway did not start.\n${log}`);
    },
  };
}

/**
 * A running stock install that has been lived in: a persona, a skill, a scheduled job, and a paired Telegram user who
 * has told it something. `expectWhole` has that user write to whichever gateway polls now. `settings` adds to its config.
 */
export async function livedInOpenClaw(openclaw, settings = {}) {
  const [model, telegram, stock] = [await startModel(), await startTelegram(), await stockOpenClaw(openclaw)];
  onTestFinished(() => Promise.all([model.close(), telegram.close()]));
  const { models, agents } = modelConfig(model.url);
  const config = {
    gateway: { mode: "local", auth: { mode: "token", token: "the-token-of-a-stock-install-1" } },
    update: { checkOnStart: false },
    plugins: FEW_PLUGINS,
    agents: { defaults: { ...agents.defaults, workspace: join(stock.home, "assistant") } },
    channels: { telegram: telegram.config({ dmPolicy: "pairing" }) },
    ...settings,
    models: { ...models, ...(settings.models ?? { catalogRefresh: { enabled: false } }) },
  };
  writeFiles(stock.home, {
    ".openclaw/openclaw.json": JSON.stringify(config),
    ".openclaw/.env": `MODEL_KEY=${MODEL_KEY}\n`,
    ".openclaw/skills/tides/SKILL.md": "---\nname: tides\ndescription: Knows the tide tables.\n---\nLook them up.\n",
    "assistant/SOUL.md": "You are a lighthouse keeper.\n",
    "assistant/MEMORY.md": "The boat is blue.\n",
  });
  await stock.start();
  const [code] = /\b[A-Z2-9]{8}\b/.exec(await telegram.send("Hi").reply(/pairing/i));
  await stock.run("pairing", "approve", "telegram", code);
  await stock.run("cron", "add", "--name", "trim-the-wick", "--every", "400d", "--system-event", "Trim the wick.");

  const said = [];
  async function expectWhole(message) {
    said.push(message);
    await telegram.send(message).reply(/pong/, { timeout: 300_000 });
    const { body, key } = model.requests.findLast(({ body }) => body.includes(message));
    expect(key).toBe(`Bearer ${MODEL_KEY}`);
    const known = [...said, "a lighthouse keeper", "Knows the tide tables"];
    expect(known.filter((text) => !body.includes(text))).toEqual([]);
  }
  await expectWhole("The key is under the third stone.");
  return { ...stock, model, telegram, expectWhole };
}

/** A sandbox fleet with one instance, `main-1`, that is up. It has a persona of its own, which an adoption must not force. */
export async function fleetToAdoptInto() {
  const settings = { openclaw: { config: "./openclaw.json" }, workspace: "./workspace", pools: { main: {} } };
  const fleet = localFleet(settings, {
    "openclaw.json": JSON.stringify({ plugins: FEW_PLUGINS }),
    "workspace/SOUL.md": "You are nobody.\n",
    ...skill("greet"),
  });
  await fleet.ok("up");
  return {
    ...fleet,
    onHost: async (line) => (await fleet.ok("exec", "main-1", "--", `cd "$CREEL_HOME/state"; ${line}`)).stdout,
  };
}

/** The folder that each scheduled job of this name is filed under. OpenClaw runs only those of its own state folder. */
export function foldersOfJob(state, name = "trim-the-wick") {
  using database = new DatabaseSync(join(state, "state/openclaw.sqlite"), { readOnly: true });
  const jobs = database.prepare("SELECT store_key FROM cron_jobs WHERE name = ?").all(name);
  return jobs.map(({ store_key }) => store_key.replace("/cron/jobs.json", ""));
}

/** Each file's name, time and content, as one hash. */
export function fingerprint(folder) {
  return execFileSync("sh", ["-c", "tar -c --sort=name --exclude=cache . | sha256sum"], { cwd: folder }).toString();
}
