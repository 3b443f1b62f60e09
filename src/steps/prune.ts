import { lockedHost, type Operation } from "../context/operation.ts";
import type { Placed } from "../model/instance.ts";
import { expiredReleases } from "../policy/retention.ts";

/** The two that are being written to stay: deleting them would free nothing, and they tell what went wrong. */
const REMOVE_OLD_LOGS = 'find "$CREEL_HOME/logs" -type f ! -name gateway.log ! -name openclaw.log -delete';

/** Frees only what is Creel's own. The release before the current one stays, for a rollback. */
export async function pruneDisk(op: Operation, instance: Placed): Promise<void> {
  const host = await lockedHost(op, instance);
  const { exitCode, output } = await host.run(REMOVE_OLD_LOGS, op.signal);
  if (exitCode !== 0) op.report("warning", instance.name, `Could not remove old logs: ${output}`);
  const { releases, record } = await host.inspect(op.signal);
  const expired = expiredReleases(releases, record, 1);
  if (expired.length > 0) await host.releases.remove(expired, op.signal);
}
