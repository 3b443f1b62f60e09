import { resolve } from "node:path";
import type { HostState } from "../host/host.ts";
import type { Release } from "../host/release.ts";
import { setupDigest } from "../host/setup.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { returnsToArchive } from "../policy/versions.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Balancer } from "../providers/provider.ts";
import { meet } from "../rollout/boot.ts";
import { Journal } from "../rollout/journal.ts";
import { hostOf, newId, type Operation, tidying } from "../rollout/operation.ts";
import { recover } from "../rollout/recover.ts";
import { type RolloutOptions, rollout } from "../rollout/rollout.ts";
import { differing, missedRotation, rotatedAt, wantedSecrets } from "../rollout/secrets.ts";
import { expectationsOf, failed, warnOfUnusable } from "../rollout/smoke.ts";
import { currentManifest, startAndTest, startVerified, unhealthy } from "../rollout/start.ts";
import { drain, join, leave, membership } from "../rollout/traffic.ts";
import type { Instance } from "../rollout/world.ts";
import { CreelError, Exit, hasCode } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";
import { sleepSnapshots } from "./create.ts";
import { hostSetup } from "./setup.ts";
import { AWAKE } from "./sleep.ts";

/** What a pool's instances are to have in common. */
export interface Standard {
  /** Undefined when it is nowhere to be had, and then an instance keeps the release it has. */
  release: Release | undefined;
  /** Then its id, in case an instance that comes up has it on its own disk. */
  sought?: string | undefined;
  /** When the pool took it up. Undefined if it does so now. */
  since: number | undefined;
  token: Secret | undefined;
  /** Set while a shared token is on no running host. The first instance to come up decides it for the others. */
  agreeOn?: ((own: Secret) => Secret) | undefined;
}

type CatchUpOptions = Pick<RolloutOptions, "snapshot" | "reportDir">;

/**
 * Brings a server that has just been created, started or restored into service: host key, bootstrap, secrets, release,
 * smoke tests, load balancer. Each step looks before it acts, so it can be run again from any point.
 * Gives the id of the release that now serves.
 */
export async function commission(
  op: Operation,
  booting: Instance,
  standard: Standard,
  options: CatchUpOptions = {},
): Promise<string> {
  const instance = await meet(op, booting);
  const inspect = async () => (await hostOf(op, instance)).inspect(op.signal);
  // A balancer sends traffic as soon as a member answers, which here would be before it is verified.
  await leave(op, instance, await membership(op, instance));

  let state = await inspect();
  const prepared = await prepare(op, instance, state);
  const own = await wantedSecrets(op, instance, state, standard.token);
  const token = own[GATEWAY_TOKEN] && standard.agreeOn?.(own[GATEWAY_TOKEN]);
  const secrets = token ? { ...own, [GATEWAY_TOKEN]: token } : own;
  const outdated = standard.release !== undefined && standard.release.manifest.id !== state.record.verified?.release;
  const newSecrets = differing(state.secrets, secrets).length > 0;
  // One that was caught falling asleep may be refusing work.
  const drowsy = instance.server.labels[Label.asleep] !== undefined;
  if (state.service === "running" && (prepared || newSecrets || outdated || drowsy)) {
    await drain(op, instance, instance.pool.deploy.drainTimeout);
  }
  const missed = missedRotation(instance.server, state);
  if (newSecrets || missed) await (await hostOf(op, instance)).writeSecrets(secrets, op.signal);
  if (missed) await new Journal(instance, state.record).write(op, { rotatedAt: rotatedAt(instance.server) });
  state = await inspect();
  if (state.record.verified && state.record.pending) {
    await recover(op, instance, false);
    state = await inspect();
  }

  const release = await serve(op, instance, state, standard, options).catch(async (error: unknown) => {
    if (state.record.verified && error instanceof CreelError && error.exitCode === Exit.rolledBack)
      await tidying(op, instance.name, "put it into service", () => serveAsItIs(op, instance));
    throw error;
  });
  await join(op, instance, instance.pool.loadBalancer?.name);
  await markAwake(op, instance);
  return release;
}

/** It is back on its own release. Left asleep by its labels, it would be billed, serve nobody and try again for ever. */
async function serveAsItIs(op: Operation, instance: Instance): Promise<void> {
  const name = instance.pool.loadBalancer?.name;
  const balancer = name === undefined ? undefined : await need(op.provider, "balancers").get(name, op.signal);
  if (balancer?.members.length === 0) await join(op, instance, name);
  await markAwake(op, instance);
}

/** Bootstraps the host if its setup is out of date, and says whether it was. */
export async function prepare(op: Operation, instance: Instance, state: HostState): Promise<boolean> {
  const { name, pool } = instance;
  let { server } = instance;
  let balancer: Balancer | undefined;
  if (pool.loadBalancer) {
    const balancers = need(op.provider, "balancers");
    server = (await balancers.attach?.(pool.loadBalancer.name, server, op.signal)) ?? server;
    balancer = await balancers.get(pool.loadBalancer.name, op.signal);
  }
  const setup = hostSetup(pool, server, balancer);
  if (pool.loadBalancer && !setup.exposure) {
    throw new CreelError("public_listener", `${name} has no private address for its load balancer to reach.`, {
      hint: `To send gateway tokens over the public network unencrypted, set pools.${pool.name}.loadBalancer.allowPlainHttp.`,
    });
  }
  if (state.setup === setupDigest(setup)) return false;
  op.report("step", name, "preparing the host");
  await (await hostOf(op, instance)).prepare(setup, op.signal);
  return true;
}

async function serve(
  op: Operation,
  instance: Instance,
  state: HostState,
  { release: given, sought, since = op.clock.now() }: Standard,
  { snapshot, reportDir }: CatchUpOptions,
): Promise<string> {
  const from = state.record.verified?.release;
  const kept = sought !== undefined && sought !== from && state.releases.includes(sought);
  const wanted = kept ? await ownCopy(op, instance, sought) : given;
  const release = wanted && !wouldLoseMemory(op, instance, state, wanted) ? wanted : undefined;
  if (from === undefined && release) {
    await install(op, instance, state, release, since);
  } else if (from !== undefined && release && (from !== release.manifest.id || !state.current?.intact)) {
    const target = { instance, state, from, release, since, balancer: undefined };
    // Several may catch up at once, each in a rollout of its own.
    const folder = reportDir && resolve(reportDir, instance.name);
    const again = await copiedWhileAsleep(op, instance);
    await rollout(op, [target], {
      action: "deploy",
      snapshot: again ? false : snapshot,
      reportDir: folder,
      serving: () => 0,
    });
  } else {
    await startVerified(op, instance, currentManifest(instance, state));
  }
  return (release?.manifest ?? currentManifest(instance, state)).id;
}

/** A wake is tried over and over while the model is down. The instance serves nobody meanwhile, so one snapshot will do. */
async function copiedWhileAsleep({ provider, signal }: Operation, { server }: Instance): Promise<boolean> {
  const since = server.labels[Label.asleep];
  const snapshots = since === undefined ? [] : ((await provider.snapshots?.list(signal)) ?? []);
  return snapshots.some(
    ({ serverId, status, labels, createdAt }) =>
      serverId === server.id && status === "available" && labels[Label.kind] === "deploy" && createdAt > Number(since),
  );
}

async function ownCopy(op: Operation, instance: Instance, id: string): Promise<Release | undefined> {
  return (await hostOf(op, instance)).releases.download(id, op.signal).catch((error: unknown) => {
    if (!hasCode(error, "release_missing")) throw error;
    return undefined;
  });
}

/** Nobody is there to agree when a timer or a request wakes an instance, so such a downgrade waits for a deploy. */
function wouldLoseMemory(
  op: Operation,
  { name }: Instance,
  { record, current }: HostState,
  { manifest }: Release,
): boolean {
  if (!current || returnsToArchive(record, current.manifest.openclaw, manifest.openclaw) === undefined) return false;
  const why = `going back to OpenClaw ${manifest.openclaw} would set its newer memory aside`;
  op.report("warning", name, `It keeps its release, because ${why}. \`creel deploy\` asks, and then does that.`);
  return true;
}

/** An instance's first release. There is no earlier one to go back to. */
async function install(
  op: Operation,
  instance: Instance,
  state: HostState,
  release: Release,
  since: number,
): Promise<void> {
  const { manifest } = release;
  const { releases } = await hostOf(op, instance);
  op.report("step", instance.name, `installing OpenClaw ${manifest.openclaw} and release ${manifest.id}`);
  await releases.upload(release, undefined, op.signal);
  await releases.activate(manifest.id, op.signal);

  const results = await startAndTest(op, instance, expectationsOf(manifest));
  const [failure] = failed(results);
  if (failure) {
    const { message, hint } = await unhealthy(op, instance, failure);
    // A first turn that fails is far more often a model's key or outage than the release.
    const exitCode = failure.check.startsWith("prompt:") ? Exit.failed : Exit.rolledBack;
    throw new CreelError("smoke_failed", `${message}\n  It has no earlier release to return to.`, { hint, exitCode });
  }
  warnOfUnusable(op, instance.name, results);
  const verified = { release: manifest.id, operation: newId(), at: since };
  await new Journal(instance, state.record).close(op, { verified, installedAt: op.clock.now() });
}

/** The snapshot goes first: one that is still marked would be taken for the instance if the server were ever lost. */
async function markAwake(op: Operation, { name, server }: Instance): Promise<void> {
  if (server.labels[Label.asleep] === undefined) return;
  for (const snapshot of await sleepSnapshots(op, name)) {
    await need(op.provider, "snapshots").label(snapshot, AWAKE, op.signal);
  }
  await need(op.provider, "lifecycle").label(server, AWAKE, op.signal);
}
