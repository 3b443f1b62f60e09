import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { need } from "../providers/capabilities.ts";
import { assertSettled, Journal } from "../rollout/journal.ts";
import { hostOf, type Operation } from "../rollout/operation.ts";
import { whileDown } from "../rollout/restart.ts";
import { differing, reloadable, reloadWith, rotatedAt, wantedSecrets } from "../rollout/secrets.ts";
import { currentManifest, startVerified } from "../rollout/start.ts";
import { join, membership } from "../rollout/traffic.ts";
import type { Instance } from "../rollout/world.ts";
import { hasCode } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";
import type { ChangeOf } from "./change.ts";

export async function mendSecrets(op: Operation, instance: Instance, poolToken: Secret | undefined): Promise<void> {
  const inspect = async () => (await hostOf(op, instance)).inspect(op.signal);
  const state = await inspect();
  const secrets = await wantedSecrets(op, instance, state, poolToken);
  const write = async () => (await hostOf(op, instance)).writeSecrets(secrets, op.signal);
  const changed = differing(state.secrets, secrets);
  const { ready } = await (await hostOf(op, instance)).gateway.readiness(op.signal);
  if (ready && state.secrets[GATEWAY_TOKEN] && reloadable(state, changed)) {
    // Should Creel die between the write and the reload, only a restart brings the two together again.
    const { id } = currentManifest(instance, state);
    const undoing = { balancer: await membership(op, instance), alreadyFailing: [], restart: true };
    await new Journal(instance, state.record).begin(op, { from: id, to: id, ...undoing });
    await reloadWith(op, instance, state.secrets, secrets);
  } else {
    await whileDown(op, instance, write);
  }
  const { record } = await inspect();
  await new Journal(instance, record).close(op, {
    rotatedAt: Math.max(record.rotatedAt ?? 0, rotatedAt(instance.server)),
  });
}

/** Takes the first of these plans that the provider has room for, and gives its name. */
export async function resize(
  op: Operation,
  instance: Instance,
  { plans, growDisk = false }: ChangeOf<"resize">,
): Promise<string> {
  let { server } = instance;
  await whileDown(op, instance, async () => {
    for (const plan of plans) {
      op.report("step", instance.name, `resizing to ${plan}`);
      try {
        server = await need(op.provider, "lifecycle").resize(server, plan, op.signal, { growDisk });
        return await op.connections.close(server);
      } catch (error) {
        if (!hasCode(error, "no_capacity") || plan === plans.at(-1)) throw error;
      }
    }
  });
  return server.plan;
}

export async function verifyAndJoin(op: Operation, instance: Instance, balancer: string): Promise<void> {
  const state = await (await hostOf(op, instance)).inspect(op.signal);
  assertSettled(instance, state.record);
  await startVerified(op, instance, currentManifest(instance, state));
  await join(op, instance, balancer);
}
