import { HOUR } from "../../src/support/clock.ts";
import { CreelError } from "../../src/support/errors.ts";
import { KILLED } from "../support/sim/actor.ts";
import { EPOCH } from "../support/sim-clock.ts";
import { execute } from "./creel.ts";
import { describe } from "./people.ts";

/** Runs a command until its process ends, and gives its failure, if any. */
export async function runToEnd(actor, command) {
  const { clock, trace } = actor.sim;
  trace(actor.name, `== ${describe(command)}`);
  const ended = new AbortController();
  const hang = clock.sleep(6 * HOUR, ended.signal).then(
    () => new Error(`${describe(command)} never ended`),
    () => {},
  );
  const outcome = execute(actor, command).then(
    () => undefined,
    (error) => error,
  );
  const failure = await Promise.race([hang, outcome]);
  ended.abort("ended");
  actor.kill();
  trace(actor.name, failure ? `== exit ${failure.exitCode ?? "by signal"}: ${failure.message}` : "== exit 0");
  return failure;
}

/** The violation, if a failure is not one of Creel's own errors. */
export function crashOf(failure) {
  const explained = failure instanceof CreelError || failure === KILLED || failure?.message === "Interrupted.";
  return failure && !explained ? [`crash: ${failure.stack}`] : [];
}

export function traceInto(lines, sim) {
  sim.trace = (who, what) => lines.push({ at: sim.clock.now() - EPOCH, who, what });
}
