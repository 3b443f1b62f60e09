import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { openclawFolder } from "../src/launcher/layout.ts";
import { GATEWAY_TOKEN } from "../src/openclaw/gateway.ts";
import { inheritedEnv } from "../src/sandbox/environment.ts";
import { sandboxDir } from "../src/store/state-dir.ts";
import { skill } from "../test/support/cli.ts";
import { writeFiles } from "../test/support/temp.ts";
import { atMost, built, median, scratch, timed } from "./kit.ts";
import { describeProfile, profileCase, stepsIn } from "./profile.ts";
import { stockOpenClaw } from "./stock-openclaw.ts";

const RUNS = 3;
const INSTANCE = "bench-web-1";
const SETTINGS = {
  name: "bench",
  smoke: [{ skill: "greet" }, { prompt: "Say pong", expect: "pong" }],
  pools: { web: {} },
};

export async function measure() {
  await using dir = scratch();
  const program = await built(join(dir.path, "creel"));
  const cwd = join(dir.path, "fleet");
  writeFiles(cwd, { ...skill("greet"), "fleet.yaml": stringify(SETTINGS) });
  const creel = (...args) => timed([...program, "--yes", "--debug", ...args], { cwd });
  /** The command ends once its smoke test's turn is served. */
  const serve = async (...args) => {
    const { ms, stderr } = await creel(...args);
    return { ms, steps: stepsIn(stderr), nextTurn: await timeOfTurn(instanceIn(cwd), "user") };
  };
  await using stack = new AsyncDisposableStack();
  stack.defer(() => creel("sandbox", "stop"));

  const up = await serve("up");
  await creel("sleep", INSTANCE);
  const { entry, config } = instanceIn(cwd);
  const stock = await stockOpenClaw(join(dir.path, "stock"), entry, withoutCreel(config), skill("greet"));
  const serveStock = async () => {
    const started = performance.now();
    await using _gateway = await stock.start();
    const ready = performance.now() - started;
    // A new conversation, as the smoke test's is.
    const turn = await timeOfTurn(stock, crypto.randomUUID());
    const steps = [
      { step: "ready", ms: ready },
      { step: "turn", ms: turn },
    ];
    return { ms: ready + turn, steps, nextTurn: await timeOfTurn(stock, "user") };
  };
  // This leaves it a used state and compiled code, as `up` has left the instance.
  await serveStock();

  const [wakes, stocks] = [[], []];
  for (let run = 1; run <= RUNS; run++) {
    stocks.push(await serveStock());
    wakes.push(await serve("wake", INSTANCE));
    await creel("sleep", INSTANCE, ...(run === RUNS ? ["--hibernate"] : []));
  }
  const restored = await serve("wake", INSTANCE);

  const [wake, plain] = [middle(wakes), middle(stocks)];
  const detail = `${describeProfile(wake)}, against ${describeProfile(plain)}`;
  return [
    atMost("wake to a served turn, over stock OpenClaw", wake.ms / plain.ms, 1.1, "times", detail),
    profileCase("first up in the sandbox", up),
    profileCase("wake from hibernation in the sandbox", restored),
  ];
}

const middle = (runs) => runs.find(({ ms }) => ms === median(runs.map((run) => run.ms)));

/** Reads the sandbox's one server from its disk. */
function instanceIn(cwd) {
  const servers = join(sandboxDir(join(cwd, ".creel")), "servers");
  const read = (file) => JSON.parse(readFileSync(join(servers, readdirSync(servers)[0], "disk/home/creel", file)));
  const config = read("state/openclaw.json");
  const runtimes = join(inheritedEnv(process.env).CREEL_CACHE_DIR, "runtimes");
  const runtime = join(runtimes, openclawFolder(read("current/release.json").openclaw));
  const entry = join(runtime, "node_modules/openclaw/openclaw.mjs");
  return { config, entry, port: config.gateway.port, token: read("secrets.json")[GATEWAY_TOKEN] };
}

/** The instance's config, less Creel's plugin, stamp and paths. */
function withoutCreel({ gateway, update, telemetry, discovery, models, agents }) {
  return { gateway, update, telemetry, discovery, models, agents: { defaults: { model: agents.defaults.model } } };
}

async function timeOfTurn({ port, token }, user) {
  const started = performance.now();
  const response = await fetch(`http://127.0.0.1:${port}/v1/chat/completions`, {
    method: "POST",
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify({ model: "openclaw", user, messages: [{ role: "user", content: "Say served" }] }),
  });
  const reply = await response.text();
  if (!response.ok || !JSON.parse(reply).choices[0].message.content.startsWith("served")) {
    throw new Error(`The turn was not served: ${response.status} ${reply}`);
  }
  return performance.now() - started;
}
