import type { HostState } from "../host/host.ts";
import { setupDigest } from "../host/setup.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Balancer } from "../providers/provider.ts";
import { meet } from "../rollout/boot.ts";
import { Journal } from "../rollout/journal.ts";
import { hostOf, type Operation, tidying } from "../rollout/operation.ts";
import { recover } from "../rollout/recover.ts";
import { differing, missedRotation, rotatedAt, wantedSecrets } from "../rollout/secrets.ts";
import { drain, join, leave, membership } from "../rollout/traffic.ts";
import type { Instance } from "../rollout/world.ts";
import { CreelError, Exit } from "../support/errors.ts";
import { type CatchUpOptions, catchUp } from "./catch-up.ts";
import { hostSetup } from "./setup.ts";
import { AWAKE, unmark } from "./sleep.ts";
import type { Standard } from "./standard.ts";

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

  const release = await catchUp(op, instance, state, standard, options).catch(async (error: unknown) => {
    if (state.record.verified && error instanceof CreelError && error.exitCode === Exit.rolledBack)
      await tidying(op, instance.name, "put it into service", () => serveAsItIs(op, instance));
    throw error;
  });
  await join(op, instance, instance.pool.loadBalancer?.name);
  await unmark(op, instance, AWAKE);
  return release;
}

/** It is back on its own release. Left asleep by its labels, it would be billed, serve nobody and try again for ever. */
async function serveAsItIs(op: Operation, instance: Instance): Promise<void> {
  const name = instance.pool.loadBalancer?.name;
  const balancer = name === undefined ? undefined : await need(op.provider, "balancers").get(name, op.signal);
  if (balancer?.members.length === 0) await join(op, instance, name);
  await unmark(op, instance, AWAKE);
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
