import { CreelError, Exit } from "../support/errors.ts";
import { describeSetAside } from "./evidence.ts";
import { Journal } from "./journal.ts";
import { hostOf, type Operation } from "./operation.ts";
import { join } from "./traffic.ts";
import { balancerToRejoin, onlyTheModel, undo } from "./undo.ts";
import type { Instance } from "./world.ts";

/**
 * Settles a change whose Creel died. `committed` says that another host has recorded the same change complete:
 * no host does that before all have passed, so then it is finished here too. Otherwise it is undone.
 */
export async function recover(op: Operation, instance: Instance, committed: boolean): Promise<void> {
  const { name } = instance;
  const { record, current } = await (await hostOf(op, instance)).inspect(op.signal);
  if (committed && record.pending && current?.manifest.id === record.pending.to) {
    await join(op, instance, balancerToRejoin(instance, record.pending));
    await new Journal(instance, record).commit(op);
    op.report("done", name, `finished the interrupted move to release ${current.manifest.id}`);
    return;
  }
  // The model may have gone down since the crash, and that is no reason to restore a snapshot.
  const { outcome, problem, setAside } = await undo(op, instance, onlyTheModel);
  if (setAside) op.report("warning", name, describeSetAside(name, setAside));
  if (record.pending?.rotation)
    op.report("warning", name, "A rotation was interrupted, so some instances may have old secrets. Rotate again.");
  if (outcome !== "stranded") {
    op.report("done", name, `undid an interrupted change, and is on release ${record.verified?.release}`);
    return;
  }
  throw new CreelError("rollback_incomplete", `An interrupted change could not be undone on ${name}: ${problem}`, {
    hint: `See \`creel logs ${name}\`. Then run \`creel up\`, or \`creel snapshot restore --server ${name}\`.`,
    exitCode: Exit.rollbackIncomplete,
  });
}
