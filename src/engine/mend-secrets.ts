import { Journal } from "../context/journal.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { differing, reloadable } from "../model/secrets.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { reloadWith, wantedSecrets } from "../steps/secrets.ts";
import { membership } from "../steps/traffic.ts";
import type { PoolGoal } from "./pool-goal.ts";
import { restart } from "./restart.ts";

export async function mendSecrets(op: Operation, instance: Instance, goal: PoolGoal): Promise<void> {
  const inspect = async () => (await lockedHost(op, instance)).inspect(op.signal);
  const state = await inspect();
  const secrets = await wantedSecrets(op, instance, state, goal);
  const write = async () => (await lockedHost(op, instance)).writeSecrets(secrets, op.signal);
  const changed = differing(state.secrets, secrets);
  const { ready } = await (await lockedHost(op, instance)).gateway.readiness(op.signal);
  if (ready && state.secrets[GATEWAY_TOKEN] && reloadable(state, changed)) {
    // Should Creel die between the write and the reload, only a restart brings the two together again.
    const { id } = currentManifest(instance, state);
    const undoing = { balancer: await membership(op, instance), alreadyFailing: [], restart: true };
    await new Journal(instance, state.record).begin(op, { from: id, to: id, ...undoing });
    await reloadWith(op, instance, state.secrets, secrets);
  } else {
    await restart(op, instance, write);
  }
  const { record } = await inspect();
  await new Journal(instance, record).close(op, {
    rotatedAt: Math.max(record.rotatedAt ?? 0, marksOf(instance.server).rotatedAt ?? 0),
  });
}
