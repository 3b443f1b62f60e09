import type { Readable } from "node:stream";
import { Journal } from "../context/journal.ts";
import { bestEffort, lockedHost, type Operation, unstoppable } from "../context/operation.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { describeSetAside } from "../release/evidence.ts";
import { restoreArchive } from "../steps/backups.ts";
import { join, membership } from "../steps/traffic.ts";
import { CreelError, Exit, hasCode, messageOf } from "../support/errors.ts";
import { returnToService, takeOutOfService } from "./sequences.ts";
import { onlyTheModel, undo } from "./undo.ts";

/** The archives on the host: the state that comes, and the state that was there. */
const [INCOMING, EARLIER] = ["adopt", "adopt-undo"];

/**
 * Replaces an instance's state, and says where the earlier one is. Until the new state has passed the smoke tests, the
 * host's record names an archive of the earlier one. So a failure here, or any Creel after a kill, puts that back.
 */
export async function adopt(op: Operation, instance: Instance, content: Readable): Promise<string> {
  const host = () => lockedHost(op, instance);
  op.report("step", instance.name, "uploading the state");
  await (await host()).archives.write(INCOMING, content, op.signal);
  const state = await (await host()).inspect(op.signal);
  const manifest = currentManifest(instance, state);
  const balancer = await membership(op, instance);
  const journal = new Journal(instance, state.record);
  await journal.begin(op, { from: manifest.id, to: manifest.id, balancer, alreadyFailing: [] });

  let setAside: string;
  try {
    await takeOutOfService(op, instance, balancer);
    op.report("step", instance.name, "archiving its present state");
    await (await host()).archives.create(EARLIER, op.signal);
    await journal.amend(op, { archive: EARLIER, restart: true });
    op.report("step", instance.name, "unpacking and migrating the state");
    setAside = await restoreArchive(op, instance, INCOMING);
    await returnToService(op, instance, manifest);
    await journal.amend(op, { archive: undefined, restart: undefined });
  } catch (error) {
    throw await putBack(unstoppable(op), instance, error);
  }
  await join(op, instance, balancer);
  await journal.close(op);
  await removeArchives(op, instance);
  return setAside;
}

/** Gives the error to end with. */
async function putBack(op: Operation, instance: Instance, cause: unknown): Promise<unknown> {
  // The record may say by now that the adoption stands, and only the next command's recovery can tell.
  if (hasCode(cause, "host_unreachable")) return cause;
  const { name } = instance;
  const { outcome, problem, setAside } = await undo(op, instance, onlyTheModel);
  if (outcome === "stranded") {
    if (setAside) op.report("warning", name, describeSetAside(name, setAside));
    return new CreelError(
      "rollback_incomplete",
      `${messageOf(cause)}\n${name} is not healthy on its earlier state either: ${problem}`,
      {
        hint: `See \`creel logs ${name}\`, fix the cause, and run \`creel up\`.`,
        exitCode: Exit.rollbackIncomplete,
      },
    );
  }
  await removeArchives(op, instance);
  return new CreelError("adoption_failed", `${messageOf(cause)}\n${name} has its earlier state again.`, {
    hint: "The source is as it was, and can be started again. Fix the cause, then adopt it again.",
    exitCode: Exit.rolledBack,
    cause,
  });
}

function removeArchives(op: Operation, instance: Instance): Promise<void> {
  return bestEffort(op, instance.name, "remove the adoption's archives", async () => {
    for (const name of [INCOMING, EARLIER]) await (await lockedHost(op, instance)).archives.remove(name, op.signal);
  });
}
