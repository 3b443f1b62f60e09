// The simulation's only way into the product's commands. A command is plain data: `{ verb, from, ...arguments }`.
import { pino } from "pino";
import { runControlLoop } from "../../src/controller/loop/control-loop.ts";
import { runOnce } from "../../src/controller/loop/once.ts";
import { Runtime } from "../../src/controller/runtime.ts";
import { createBackups } from "../../src/operations/backups.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { move } from "../../src/operations/move.ts";
import { createPreview } from "../../src/operations/previews.ts";
import { resume } from "../../src/operations/resume.ts";
import { rollback } from "../../src/operations/rollback.ts";
import { rotateSecrets } from "../../src/operations/rotate.ts";
import { scale } from "../../src/operations/scale.ts";
import { rebootServer, removeServer, setMembership, startServer, stopServer } from "../../src/operations/servers.ts";
import { sleepInstances, wakeInstances } from "../../src/operations/sleep.ts";
import { createSnapshot, pruneByHand, restoreSnapshot } from "../../src/operations/snapshots.ts";
import { plan, up } from "../../src/operations/up.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { adopt } from "../support/sim/fleets.ts";

const SILENT = pino({ enabled: false });

/** Each passes what its command in src/cli/commands/ passes, and no more. */
const OPERATIONS = {
  up: (op, consent) => up(op, consent),
  deploy: (op, consent) => deploy(op, consent),
  rollback: (op, consent, { pool }) => rollback(op, consent, { pool }),
  scale: (op, consent, { pool, count }) => scale(op, consent, pool, count),
  sleep: (op, consent, { instance }) => sleepInstances(op, consent, [instance]),
  hibernate: (op, consent, { instance }) => sleepInstances(op, consent, [instance], { how: "hibernate" }),
  wake: (op, consent, { instance }) => wakeInstances(op, consent, [instance]),
  rotate: (op, consent, { secret }) => rotateSecrets(op, consent, { name: secret, reason: "a person asks" }),
  resume: (op, consent, { instance }) => resume(op, consent, instance),
  "lb add": (op, consent, { instance }) => setMembership(op, consent, instance, true),
  "lb remove": (op, consent, { instance }) => setMembership(op, consent, instance, false),
  stop: (op, consent, { instance }) => stopServer(op, consent, instance),
  start: (op, consent, { instance }) => startServer(op, consent, instance),
  reboot: (op, consent, { instance }) => rebootServer(op, consent, instance),
  delete: (op, consent, { instance }) => removeServer(op, consent, instance),
  backup: (op, consent, { instance }) => createBackups(op, consent, [instance]),
  snapshot: (op, consent, { instance }) => createSnapshot(op, consent, instance),
  restore: (op, consent, { instance, snapshot }) =>
    restoreSnapshot(op, consent, { server: instance, snapshot, keepCopy: true }),
  move: (op, consent, { instance }) => move(op, consent, instance),
  preview: (op, consent, { pool }) => createPreview(op, consent, { pool, name: "try", ttl: 2 * MINUTE }),
  adopt: (op, consent, { instance, corrupt }) =>
    adopt(instance, { version: "2026.7.1", messages: [], corrupt })(op, consent),
  prune: (op, consent) => pruneByHand(op, consent, {}),
};

/** Runs a command in the actor's process. */
export function execute(actor, command) {
  // An agent that overspends is met by `creel run spend`.
  const job = command.verb === "overspend" ? "spend" : command.job;
  if (!job) return actor.run((op, consent) => OPERATIONS[command.verb](op, consent, command), command.verb);
  const runtime = runtimeOf(actor);
  return actor.untilKilled(runOnce(runtime, job).finally(() => runtime[Symbol.asyncDispose]()));
}

/** `creel serve`, until the actor is interrupted or killed. */
export function serve(actor) {
  return runControlLoop(runtimeOf(actor));
}

/** What `creel plan` would do, in words. */
export async function planned(sim) {
  return (await sim.run(plan)).changes.map(({ action, target }) => `${action} ${target}`);
}

function runtimeOf(actor) {
  const stopping = new AbortController();
  actor.interrupt = () => stopping.abort(new Error("Interrupted."));
  const runtime = new Runtime(actor.world, { actor: actor.name, log: SILENT, signal: stopping.signal, dryRun: false });
  runtime.events.on("progress", (event) => actor.tell(event));
  return runtime;
}
