import { hostOf, type Operation, recorded } from "../rollout/operation.ts";
import { whileDown } from "../rollout/restart.ts";
import type { Instance } from "../rollout/world.ts";
import { MINUTE, poll, SECOND } from "../support/clock.ts";
import { hasCode } from "../support/errors.ts";
import { throwFailures } from "../support/settle.ts";
import { balancerOf, servingIn } from "./observation.ts";
import { claim } from "./request.ts";
import { assertRunning, declared } from "./select.ts";

const RELOCK_EVERY = SECOND;
/** Long enough for another Creel to bring the instance back itself. */
const RELOCK_TIMEOUT = 10 * MINUTE;

/** Does somebody else's work while an instance is locked, out of its load balancer and stopped. Gives its name. */
export async function whileDrained(
  op: Operation,
  word: string,
  reason: string,
  work: (instance: string) => Promise<void>,
): Promise<string> {
  const { found, instance: observed } = await claim(op, word);
  throwFailures(found.unrecovered);
  assertRunning(observed);
  const instance = declared(op, observed);
  const { name } = instance;
  const balancer = balancerOf(found, observed);
  if (balancer !== undefined && servingIn(found)(observed.pool) <= 1) {
    op.report("warning", name, `Load balancer ${balancer} has no other member to serve meanwhile.`);
  }
  await recorded(op, { action: "drain", target: name, reason }, () =>
    whileDown(op, instance, () => {
      op.report("done", name, "is out of service");
      return holdingLock(op, instance, () => work(name));
    }),
  );
  op.report("done", name, "is back in service");
  return name;
}

/**
 * The work may reboot the host, which ends its lock. A controller takes an unlocked, drained host for one whose Creel
 * died, so the lock is taken again as soon as the host answers.
 */
async function holdingLock(op: Operation, instance: Instance, work: () => Promise<void>): Promise<void> {
  const { clock, signal } = op;
  const ended = new AbortController();
  const holding = (async () => {
    while (!ended.signal.aborted) {
      await hostOf(op, instance).catch(() => {});
      await clock.sleep(RELOCK_EVERY, ended.signal).catch(() => {});
    }
  })();
  try {
    await work();
  } finally {
    ended.abort();
    await holding;
  }
  const unlessLocked = (error: unknown) => (hasCode(error, "locked") ? undefined : Promise.reject(error));
  await poll({ clock, signal, every: RELOCK_EVERY, timeout: RELOCK_TIMEOUT }, () =>
    hostOf(op, instance).catch(unlessLocked),
  );
}
