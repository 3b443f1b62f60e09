import type { Operation } from "../context/operation.ts";
import { currentRelease } from "../engine/pool-goal.ts";
import { isUnfinished } from "../model/instance.ts";
import { selectPool, selectPools } from "../model/select.ts";
import { observe } from "../observe/observe.ts";
import type { Consent } from "../plan/step.ts";
import { HOUR } from "../support/clock.ts";
import { CreelError, hasCode, messageOf } from "../support/errors.ts";
import { listBackups } from "./backups.ts";
import { deletePreview, previewName, startPreview } from "./previews.ts";

/** A drill deletes its own preview. This is for one whose Creel dies. */
const TTL = 3 * HOUR;

/** Proves each instance's newest backup in turn: it restores it into a preview on the pool's release, and smoke-tests that. */
export async function drill(op: Operation, consent: Consent, job: { name: string; pool?: string | undefined }) {
  const pools = selectPools(op.config, job.pool).map(({ name }) => name);
  const name = previewName(op.config, "drill");
  const problems: string[] = [];
  for (const instance of (await observe(op, pools)).instances.filter((each) => !isUnfinished(each))) {
    const pool = selectPool(op.config, instance.pool);
    try {
      const backup = (await listBackups(op)).findLast((each) => each.instance === instance.name);
      if (!backup) throw new Error("It has no backup.");
      await startPreview(op, consent, { name, pool, backup, ttl: TTL }, async (found) => {
        return (await currentRelease(op, found, pool)).files;
      });
      await (await op.vault()).markProven(backup.id, op.clock.now(), op.signal);
      op.report("done", instance.name, `has a backup that restores: ${backup.id}`);
    } catch (error) {
      op.signal.throwIfAborted();
      if (hasCode(error, "locked")) throw error;
      problems.push(`The newest backup of ${instance.name} is not proven. ${messageOf(error)}`);
    }
    await deletePreview(op, consent, name, { ifExists: true, reason: `${job.name}: the drill has ended` });
  }
  if (problems.length === 0) return;
  throw new CreelError("drill_failed", problems.join("\n"), {
    hint: `Fix the cause or take a new backup, and run \`creel run ${job.name}\`.`,
  });
}
