import { spawn } from "node:child_process";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";
import { stringify } from "yaml";
import { generateKeyPair } from "../src/host/keys.ts";
import { HOUR } from "../src/support/clock.ts";
import { falseAlarms, STEADY_LOADS } from "../test/policy/false-alarms.ts";
import { freePort } from "../test/support/port.ts";
import { openTestSandbox } from "../test/support/sandbox.ts";
import { standinCache } from "../test/support/standin.ts";
import { writeFiles } from "../test/support/temp.ts";
import { releasedCreel } from "../test/takeover/released.ts";
import { cpuShare } from "./cpu.ts";
import { atMost, ROOT, scratch, seconds, timed } from "./kit.ts";

/** Each pool's spike starts at another point of the controller's five-second tick. */
const POOLS = { a: 0, b: 1700, c: 3400 };
const MODEL_DELAY = 2500;
const BETWEEN_REQUESTS = 100;
const GIVE_UP = 60_000;
const SETTLING = 10_000;
const QUIET = 20_000;
const HOURS_OF_LOAD = 12;

export async function measure() {
  await using dir = scratch();
  await using sandbox = await openTestSandbox({ cacheDir: standinCache(undefined, join(dir.path, "cache")) });
  const pools = Object.keys(POOLS).map((name) => [name, { loadBalancer: { name }, autoscale: { min: 1, max: 2 } }]);
  const settings = {
    name: "bench",
    provider: { type: "raksmart", url: sandbox.url },
    pools: Object.fromEntries(pools),
  };
  writeFiles(dir.path, { "fleet.yaml": stringify(settings) });
  const CREEL_SSH_KEY = generateKeyPair().privateKey.reveal();
  const options = {
    cwd: dir.path,
    env: { RAKSMART_API_KEY: sandbox.key, RAKSMART_API_SECRET: sandbox.secret, CREEL_SSH_KEY },
  };
  const bin = join(ROOT, "bin/creel.js");
  const creel = async (...args) =>
    JSON.parse((await timed([process.execPath, bin, "--json", "--yes", ...args], options)).stdout);
  const { loadBalancers } = await creel("up");

  const spike = async ({ pool, url }) => {
    const { token } = await creel("secrets", "token", `${pool}-1`);
    await sleep(quietUntil + POOLS[pool] - Date.now());
    const started = Date.now();
    const ordered = () =>
      sandbox.requests.find(({ method, body }) => method === "POST" && body.name === `bench-${pool}-2`);
    const turns = [];
    while (!ordered() && Date.now() < started + GIVE_UP) {
      const body = JSON.stringify({
        model: "openclaw",
        user: `u${turns.length}`,
        messages: [{ role: "user", content: "Hi" }],
      });
      const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
      turns.push(fetch(`${url}/v1/chat/completions`, { method: "POST", headers, body }).then((reply) => reply.text()));
      await sleep(BETWEEN_REQUESTS);
    }
    await Promise.all(turns);
    return (ordered()?.at ?? Infinity) - started;
  };
  sandbox.faults.slowModel(MODEL_DELAY);
  const controller = spawn(process.execPath, [bin, "serve", "--listen", String(await freePort())], {
    ...options,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const log = text(controller.stderr);
  const quietUntil = Date.now() + SETTLING + QUIET;
  const whileQuiet = async () => {
    await sleep(SETTLING);
    return cpuShare(controller.pid, QUIET);
  };
  const [cpu, ...times] = await Promise.all([whileQuiet(), ...loadBalancers.map(spike)]).finally(() =>
    controller.kill(),
  );
  const said = await log;
  if (times.includes(Infinity)) throw new Error(`A pool did not grow. The controller said:\n${said}`);
  return [
    atMost(
      "load spike to scale-out request, the slowest of three",
      Math.max(...times) / 1000,
      3,
      "s",
      times.map(seconds).join(", "),
    ),
    atMost("controller that watches three quiet pools for a spike, CPU", cpu, 10, "% of a core"),
    await falseAlarmsAdded(),
  ];
}

async function falseAlarmsAdded() {
  await using dir = scratch();
  const policy = pathToFileURL(join(releasedCreel(dir.path), "../../src/policy/autoscale.ts"));
  const { decideAutoscale: decideBefore } = await import(policy.href);
  const counts = STEADY_LOADS.map((load) => falseAlarms(load, { seed: 1, lasts: HOURS_OF_LOAD * HOUR, decideBefore }));
  const [before, now] = ["ticks", "surges"].map((rule) => counts.reduce((sum, count) => sum + count[rule], 0));
  const detail = `${now} now and ${before} in the first release, in ${HOURS_OF_LOAD} hours of each of ${counts.length} loads`;
  return atMost("false alarms on steady random load, more than before", now - before, 0, "alarms", detail);
}
