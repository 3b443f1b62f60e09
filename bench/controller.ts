import PQueue from "p-queue";
import { collectEarly } from "../src/controller/heap.ts";
import { runControlLoop } from "../src/controller/loop/control-loop.ts";
import { sshConnector } from "../src/host/connect.ts";
import { loadLogin } from "../src/host/login.ts";
import { up } from "../src/operations/up.ts";
import { HOUR, systemClock } from "../src/support/clock.ts";
import { openController } from "../test/support/sim/controller.ts";
import { simulate } from "../test/support/sim/sim.ts";
import { atMost, scratch } from "./kit.ts";
import { openSshHosts } from "./openssh.ts";

const INSTANCES = 1000;
const MB = 1e6;

/** The simulated hosts have no SSH, so the process also holds a real connection, with its shell, for each instance. */
async function holdConnections() {
  await using parts = new AsyncDisposableStack();
  const { path } = parts.use(scratch());
  const { hosts, keyFile, knownHosts } = parts.use(await openSshHosts(path, 1));
  const login = await loadLogin({ env: { CREEL_SSH_KEY: keyFile }, stateDir: path, generate: false });
  const target = { ...hosts[0], address: "127.0.0.1", privilege: "none", trust: { knownHosts: [knownHosts] } };
  const { signal } = new AbortController();
  const open = async () => {
    const host = parts.use(await sshConnector({ login, clock: systemClock })("bench", target, signal));
    await host.inspect(signal);
  };
  // OpenSSH turns away an eleventh handshake.
  await new PQueue({ concurrency: 8 }).addAll(Array(INSTANCES).fill(open));
  return parts.move();
}

export async function measure() {
  collectEarly();
  await using _connections = await holdConnections();
  const web = { instances: INSTANCES, autoscale: { min: INSTANCES, max: INSTANCES } };
  const sim = await simulate({ pools: { web }, controller: { interval: "1m" } });
  await sim.run(up);
  const { runtime, actor, lines, history, stop } = await openController(sim);
  runControlLoop(runtime);

  const samples = [];
  for (let hour = 1; hour <= 24; hour++) {
    for (let part = 0; part < 12; part++) {
      await sim.clock.sleep(HOUR / 12);
      // What the simulation keeps for its tests is not the controller's memory.
      for (const kept of [actor.steps, sim.cloud.requests, lines]) kept.length = 0;
    }
    const { rss } = process.memoryUsage();
    globalThis.gc();
    samples.push({ rss, heap: process.memoryUsage().heapUsed, entries: (await history()).length });
  }
  const watched = runtime.view.signals.size;
  await stop();
  if (watched !== INSTANCES) throw new Error(`The controller heard from only ${watched} instances.`);

  const [early, last] = [samples[1], samples.at(-1)];
  const heaps = `${Math.round(early.heap / MB)} MB at hour 2, ${Math.round(last.heap / MB)} MB at hour 24`;
  return [
    atMost(
      "controller with 1,000 instances, resident memory",
      Math.max(...samples.map(({ rss }) => rss)) / MB,
      400,
      "MB",
    ),
    atMost("controller, heap growth over a day", 100 * (last.heap / early.heap - 1), 10, "%", heaps),
    atMost("controller, history entries added from hour 2 to 24", last.entries - early.entries, 100, "entries"),
  ];
}
