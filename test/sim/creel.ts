// The simulation's only way into the product's commands. A command is plain data: `{ verb, from, ...arguments }`.
import { pino } from "pino";
import { runOnce } from "../../src/controller/once.ts";
import { Runtime } from "../../src/controller/runtime.ts";
import { steer } from "../../src/controller/steer.ts";
import { createBackups } from "../../src/fleet/backups.ts";
import { deploy } from "../../src/fleet/deploy.ts";
import { sleepInstances, wakeInstances } from "../../src/fleet/rest.ts";
import { rollback } from "../../src/fleet/rollback.ts";
import { rotateSecrets } from "../../src/fleet/rotate.ts";
import { scale } from "../../src/fleet/scale.ts";
import { rebootServer, removeServer, setMembership, startServer, stopServer } from "../../src/fleet/servers.ts";
import { createSnapshot, pruneByHand, restoreSnapshot } from "../../src/fleet/snapshots.ts";
import { plan, up } from "../../src/fleet/up.ts";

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
  rotate: (op, _, { secret }) => rotateSecrets(op, { name: secret, reason: "a person asks" }),
  "lb add": (op, _, { instance }) => setMembership(op, instance, true),
  "lb remove": (op, _, { instance }) => setMembership(op, instance, false),
  stop: (op, _, { instance }) => stopServer(op, instance),
  start: (op, consent, { instance }) => startServer(op, consent, instance),
  reboot: (op, _, { instance }) => rebootServer(op, instance),
  delete: (op, consent, { instance }) => removeServer(op, consent, instance),
  backup: (op, _, { instance }) => createBackups(op, [instance]),
  snapshot: (op, _, { instance }) => createSnapshot(op, instance),
  restore: (op, consent, { instance, snapshot }) =>
    restoreSnapshot(op, consent, { server: instance, snapshot, keepCopy: true }),
  prune: (op, consent) => pruneByHand(op, consent, {}),
};

/** Runs a command in the actor's process. */
export function execute(actor, command) {
  if (command.verb !== "run")
    return actor.run((op, consent) => OPERATIONS[command.verb](op, consent, command), command.verb);
  const runtime = runtimeOf(actor);
  return actor.untilKilled(runOnce(runtime, command.job).finally(() => runtime[Symbol.asyncDispose]()));
}

/** `creel serve`, until the actor is interrupted or killed. */
export function serve(actor) {
  return steer(runtimeOf(actor));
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
