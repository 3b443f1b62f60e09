import type { FleetConfig } from "../config/types.ts";
import { mayExpire } from "../policy/retention.ts";
import { snapshotsNeeded } from "../policy/snapshot-room.ts";
import type { Snapshot } from "../providers/provider.ts";

/** Settings that are valid, and may not do what was meant. `snapshots` are the fleet's, where they are known. */
export function configWarnings(config: FleetConfig, snapshots: readonly Snapshot[] = []): string[] {
  return [...snapshotLimit(config, snapshots), ...sshOverIPv6Alone(config), ...modelBudgets(config)];
}

function* snapshotLimit(config: FleetConfig, snapshots: readonly Snapshot[]): Generator<string> {
  if (!("snapshotLimit" in config.provider)) return;
  const limit = config.provider.snapshotLimit;
  const lasting = snapshots.filter((snapshot) => !mayExpire(snapshot)).length;
  const needed = snapshotsNeeded(config) + lasting;
  if (needed <= limit) return;
  yield `The fleet can need ${needed} snapshots${lasting > 0 ? `, with ${lasting} that are manual, final or forensic` : ""}, ` +
    `and the account has room for ${limit}. Lower deploy.keepSnapshots or a snapshot job's keep, set deploy.snapshot ` +
    "to backup, or ask the provider for a higher limit and state it in provider.snapshotLimit.";
}

function* sshOverIPv6Alone({ firewall: { ssh } }: FleetConfig): Generator<string> {
  if (ssh.length === 0 || !ssh.every((range) => range.includes(":"))) return;
  yield "firewall.ssh admits only IPv6, and Creel reaches servers over IPv4. Add the IPv4 address that you connect from.";
}

function* modelBudgets({ pools }: FleetConfig): Generator<string> {
  const actions = new Set(pools.map(({ modelBudget }) => modelBudget?.action));
  const controller = "a controller: `creel serve`, or `creel run spend` from cron";
  if (actions.has("pause")) {
    yield `Each gateway pauses itself at its modelBudget. Alerts, and a pause that the agent cannot lift, need ${controller}.`;
  }
  if (actions.has("alert"))
    yield `A modelBudget without \`action: pause\` stops nothing, and its alerts need ${controller}.`;
}
