import { lockedHost, type Operation, recorded } from "../context/operation.ts";
import { identify, type Placed } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { expiredForensic, expiredSetAside } from "../policy/retention.ts";
import { all } from "../support/settle.ts";
import { deleteSnapshot } from "./snapshots.ts";

/** Applies `retention` to an instance that has just passed its smoke tests. */
export async function applyRetention(op: Operation, instance: Placed): Promise<void> {
  await pruneSetAside(op, instance);
  const limit = op.config.retention.forensic;
  if (limit === "forever" || !op.provider.snapshots) return;
  const own = (await op.provider.snapshots.list(op.signal)).filter((one) => identify(one).name === instance.name);
  const expired = expiredForensic(own, { limit, now: op.clock.now(), disk: marksOf(instance.server) });
  await all(expired.map((snapshot) => deleteSnapshot(op, snapshot, `${snapshot.name}: past retention.forensic`)));
}

/** Gives how many copies it deleted. */
export async function pruneSetAside(op: Operation, instance: Placed): Promise<number> {
  const limit = op.config.retention.setAside;
  if (limit === "forever") return 0;
  const { archives } = await lockedHost(op, instance);
  const expired = expiredSetAside(await archives.listSetAside(op.signal), limit);
  for (const { name } of expired) {
    const entry = { action: "delete-set-aside", target: instance.name, reason: `${name}: past retention.setAside` };
    await recorded(op, entry, () => archives.removeSetAside(name, op.signal));
  }
  return expired.length;
}
