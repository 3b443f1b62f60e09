import type { Pool } from "../config/types.ts";
import { bestEffort, lockedHost, type Operation, recorded, unstoppable } from "../context/operation.ts";
import type { Secrets } from "../host/host.ts";
import { EMPTY_RECORD } from "../host/record.ts";
import type { Release } from "../host/release.ts";
import { forInstance } from "../launcher/layout.ts";
import { type Instance, isRunning, resourceOf } from "../model/instance.ts";
import { newLabels } from "../model/labels.ts";
import type { Observation } from "../model/observation.ts";
import { newToken, poolSecrets } from "../model/secrets.ts";
import { selectPool } from "../model/select.ts";
import { channelSecrets } from "../openclaw/channel-config.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { expiredPreviews } from "../plan/previews.ts";
import type { Consent, StepOf } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import type { Server } from "../providers/provider.ts";
import { archiveOfBackup, restoreArchive } from "../steps/backups.ts";
import { connectAndPinHostKey } from "../steps/boot.ts";
import { configOf } from "../steps/channel-checks.ts";
import { createPreviewServer } from "../steps/create.ts";
import { prepare } from "../steps/prepare.ts";
import { currentValues } from "../steps/secrets.ts";
import { unhealthy } from "../steps/service.ts";
import { expectationsOf, failed, warnOfUnusable } from "../steps/smoke.ts";
import { transferFor } from "../steps/transfer.ts";
import { CreelError } from "../support/errors.ts";
import { timestamp } from "../support/words.ts";
import { bringIntoService } from "./sequences.ts";

/** Makes a preview and smoke-tests it. One that fails is deleted again. */
export async function createPreview(
  op: Operation,
  observation: Observation,
  step: StepOf<"preview">,
  release: Release,
): Promise<string> {
  const { target: name, like, backup } = step;
  const pool = { ...selectPool(op.config, step.pool), loadBalancer: undefined };
  const secrets = await secretsOf(op, observation, pool, like, release);
  const expiresAt = op.clock.now() + step.ttl;
  const labels = newLabels({
    instance: name,
    preview: pool.name,
    source: backup === undefined ? null : like,
    release: { release: release.manifest.id, at: op.clock.now() },
    expiresAt,
  });
  const server = await createPreviewServer(op, pool, { name, like, labels });
  try {
    await start(op, await connectAndPinHostKey(op, { name, pool, server }), step, release, secrets);
  } catch (error) {
    const undoing = unstoppable(op);
    await bestEffort(undoing, name, "delete it again", () => removePreview(undoing, name, server));
    throw error;
  }
  return `is up on release ${release.manifest.id}, until ${timestamp(expiresAt)}`;
}

async function start(op: Operation, preview: Instance, step: StepOf<"preview">, release: Release, secrets: Secrets) {
  const { signal } = op;
  const host = () => lockedHost(op, preview);
  const manifest = forInstance(release.manifest, step.like);
  await prepare(op, preview, await (await host()).inspect(signal));
  // The launcher picks the instance's own files by the name in the record.
  await (await host()).writeRecord(
    { ...EMPTY_RECORD, fleet: op.config.name, instance: step.like, isolated: true },
    signal,
  );
  await (await host()).writeSecrets(secrets, signal);
  op.report("step", preview.name, `installing OpenClaw ${manifest.openclaw} and release ${manifest.id}`);
  await (await host()).releases.upload(release, undefined, signal);
  await (await host()).releases.activate(manifest.id, signal);
  if (step.backup !== undefined) {
    op.report("step", preview.name, `restoring backup ${step.backup}`);
    const archive = archiveOfBackup("manual");
    await (await host()).archives.write(
      archive,
      await (await op.vault()).open(step.backup, transferFor(op, preview.name)),
      signal,
    );
    await restoreArchive(op, preview, archive);
  }
  const results = await bringIntoService(op, preview, expectationsOf(manifest));
  const [failure] = failed(results);
  if (failure) {
    const { message } = await unhealthy(op, preview, failure);
    throw new CreelError("smoke_failed", message, { hint: "Fix the cause, and try again. No instance was touched." });
  }
  warnOfUnusable(op, preview.name, results);
}

/** A preview gets random values in place of the gateway token and of every secret that could sign in to a channel. */
async function secretsOf(op: Operation, observation: Observation, pool: Pool, like: string, release: Release) {
  const declared = Object.keys(pool.secrets);
  const withheld = [GATEWAY_TOKEN, ...channelSecrets(await configOf({ name: like }, release), declared)];
  const source = observation.instances.find(({ name }) => name === like);
  const shared = poolSecrets(observation, pool);
  const values = { ...(source && isRunning(source) && source.host.secrets), ...shared.values };
  const recipient = { name: like, pool, resource: source && resourceOf(source) };
  const needed = declared.filter((name) => !withheld.includes(name));
  return {
    ...(await currentValues(op, recipient, needed, { ...shared, values })),
    ...Object.fromEntries(withheld.map((name) => [name, newToken()])),
  };
}

export async function removePreview(op: Operation, name: string, server: Server): Promise<void> {
  op.report("step", name, "deleting the server");
  await op.connections.close(server);
  await need(op.provider, "lifecycle").delete(server, op.signal);
}

/** Gives the observation without the previews that have expired. One that cannot be removed holds nothing up. */
export async function removeExpiredPreviews(op: Operation, consent: Consent, found: Observation): Promise<Observation> {
  const steps = expiredPreviews(found.servers, op.clock.now());
  if (steps.length === 0) return found;
  await consent({ changes: steps });
  const servers = new Map(found.servers.map((server) => [server.id, server]));
  for (const step of steps) {
    const server = servers.get(step.server);
    await bestEffort(op, step.target, "remove this expired preview", async () => {
      if (server) await recorded(op, step, () => removePreview(op, step.target, server));
      servers.delete(step.server);
      op.report("done", step.target, "is removed");
    });
  }
  return { ...found, servers: [...servers.values()] };
}
