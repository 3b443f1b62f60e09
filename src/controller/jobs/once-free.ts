import { type Operation, operate, type ProgressEvent } from "../../context/operation.ts";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { hasCode } from "../../support/errors.ts";

/** How long an instance that somebody is changing is waited for. */
const PATIENCE = 30 * MINUTE;

/** Does `work` as soon as nobody else has what it locks. Each attempt has its own locks, so it holds none as it waits. */
export async function onceFree(
  op: Operation,
  purpose: string,
  work: (own: Operation) => Promise<void>,
  inTurn: (attempt: () => Promise<void>) => Promise<void> = (attempt) => attempt(),
): Promise<void> {
  const { actor, clock, signal } = op;
  const onProgress = ({ type, target, text }: ProgressEvent) => op.report(type, target, text);
  const deadline = clock.now() + PATIENCE;
  for (;;) {
    try {
      return await inTurn(() => operate(op, { actor, purpose, signal, onProgress, onStepTime: op.reportTime }, work));
    } catch (error) {
      if (!hasCode(error, "locked") || clock.now() >= deadline) throw error;
    }
    await clock.sleep(15 * SECOND, signal);
  }
}
