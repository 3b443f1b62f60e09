import { assertSettled } from "../context/journal.ts";
import type { Operation } from "../context/operation.ts";
import { type InstanceState, identify, isRunning } from "../model/instance.ts";
import { distinct, namesOfKeys } from "../model/keys.ts";
import { assertRunning, declared } from "../model/select.ts";
import { placement } from "../plan/placement.ts";
import type { Consent, Step } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import { notSetUp } from "../steps/boot.ts";
import { CreelError, hasCode, usageError } from "../support/errors.ts";
import { throwFailures } from "../support/settle.ts";
import { changeInstance } from "./one-instance.ts";

/** Puts an instance on a server as `fleet.yaml` now declares it. `from` is the host that was listed for it before. */
export async function move(
  op: Operation,
  consent: Consent,
  word: string,
  { from }: { from?: string | undefined } = {},
): Promise<{ instance: string; changes: Step[] }> {
  if (from !== undefined) need(op.provider, "hosts");
  const { instance, changes } = await changeInstance(op, consent, word, (found, { moving, unrecovered }) => {
    throwFailures(unrecovered.filter(({ item }) => item === found.name));
    if (moving.some((server) => identify(server).name === found.name)) throw unfinished(found.name);
    if (from !== undefined) return { tasks: [fromHost(op, found, from)] };
    return { tasks: [toNewServer(op, found)], warnings: keysLeftBehind(op, found) };
  });
  return { instance: instance.name, changes };
}

function toNewServer(op: Operation, found: InstanceState): Step {
  const { lifecycle } = op.provider;
  if (!lifecycle) {
    const hint = `Put the new host's address in fleet.yaml, and run \`creel move ${found.name} --from OLD_HOST\`.`;
    throw usageError("usage", `Creel does not know which host ${found.name} is to move from.`, hint);
  }
  assertRunning(found);
  const { name: target, pool, server } = declared(op, found);
  assertSettled(found, found.host.record);
  if (!found.host.record.verified || found.phase === "waking") throw notSetUp(target);
  const { plans, regions } = placement(pool, lifecycle.defaults);
  const next = `${plans.join(" or ")} in ${regions.join(" or ")}${pool.image ? ` with image ${pool.image}` : ""}`;
  const reason = `from a ${server.plan} in ${server.region} to a new ${next}; a final snapshot of the old server is kept`;
  return { action: "move", target, plans, regions, reason };
}

/** Keys on the old host are not copied, since the agent may have put them there. */
function keysLeftBehind({ config }: Operation, found: InstanceState): string[] {
  if (!isRunning(found)) return [];
  const { inUse, keys } = found.host.logins;
  const unlisted = distinct(keys).filter(
    ({ key }) => key !== inUse && !config.sshKeys.some((each) => each.key === key),
  );
  if (unlisted.length === 0) return [];
  return [`The new server will not admit ${namesOfKeys(unlisted)}. List under sshKeys whoever must still sign in.`];
}

function fromHost(op: Operation, found: InstanceState, from: string): Step {
  const { name: target, server } = declared(op, found);
  if (found.phase !== "unreachable" || !hasCode(found.error, "move_unfinished", "moved_away")) assertRunning(found);
  const reason = `from ${from} to ${server.ssh?.address}; the old host keeps its files, and a final backup is kept`;
  return { action: "move", target, from, reason };
}

function unfinished(name: string): CreelError {
  return new CreelError("unsettled", `${name} still has a second server from its last move.`, {
    hint: "Run `creel up`, which removes it.",
  });
}
