import type { Pool } from "../config/types.ts";
import type { Manifest } from "../host/release.ts";
import { setupDigest } from "../host/setup.ts";
import { forInstance } from "../launcher/layout.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { isDowngrade, returnsToArchive } from "../policy/versions.ts";
import { Label } from "../providers/labels.ts";
import type { Balancer } from "../providers/provider.ts";
import { lacking, missedRotation } from "../rollout/secrets.ts";
import { needsRestart } from "../rollout/start.ts";
import type { Secret } from "../support/secret.ts";
import { list, timestamp } from "../support/words.ts";
import type { Change, ChangeOf } from "./change.ts";
import { differences } from "./differences.ts";
import type { Observed, Running } from "./observation.ts";
import { acceptsPlan } from "./placement.ts";
import { hostSetup, sameExposure } from "./setup.ts";

/** What is the same for every instance of a pool. */
export interface PoolGoal {
  pool: Pool;
  release: Manifest;
  balancer: Balancer | undefined;
  members: ReadonlySet<string>;
  token: Secret | undefined;
}

/** How a running instance differs from what is declared, as the changes that would mend it. */
export function drift(instance: Running, goal: PoolGoal): Change[] {
  const { name: target, server, host } = instance;
  const { pool, balancer, members } = goal;
  const resize = planDrift(instance, pool);
  if (!host.record.verified)
    return [{ action: "provision", target, reason: "it has never passed its smoke tests" }, ...resize];
  if (server.labels[Label.asleep]) return [leftDrowsy(instance), ...resize];

  const changes: Change[] = [];
  const { pending } = host.record;
  if (pending) {
    const reason = `change ${pending.operation} of ${timestamp(pending.startedAt)} is under way or was interrupted`;
    changes.push({ action: "recover", target, reason });
  }
  const setup = hostSetup(pool, server, balancer);
  // Its addresses are not known until the balancer exists and the server is on its network.
  const awaitsBalancer = pool.loadBalancer !== undefined && (balancer === undefined || setup.exposure === undefined);
  if (host.setup !== setupDigest(setup) || awaitsBalancer) {
    changes.push({ action: "prepare", target, reason: "its host setup is out of date" });
  }
  const deploy = releaseDrift(instance, goal.release);
  const secrets = secretsDrift(instance, goal, deploy !== undefined);
  if (secrets) changes.push({ action: "secrets", target, reason: secrets });

  changes.push(...resize);
  const rebind = awaitsBalancer || !sameExposure(host.launched?.exposure, setup.exposure);
  const restart = restartReason(instance, rebind, deploy);
  if (restart && resize.length === 0) changes.push({ action: "restart", target, reason: restart });
  if (deploy) changes.push(deploy);

  if (pool.loadBalancer && !members.has(server.id)) {
    const { name } = pool.loadBalancer;
    changes.push({ action: "join", target, balancer: name, reason: `it is not in load balancer ${name}` });
  }
  return changes;
}

export function leftDrowsy({ name: target }: Running): Change {
  return { action: "wake", target, reason: "it was left between sleeping and waking" };
}

export function planDrift({ name: target, server }: Observed, pool: Pool): ChangeOf<"resize">[] {
  if (!server || acceptsPlan(pool, server.plan)) return [];
  const { plans } = pool;
  const reason = `its plan is ${server.plan}, not ${plans.join(" or ")} (reboots it)`;
  return [{ action: "resize", target, plans, reason }];
}

export function releaseDrift({ name: target, host }: Running, release: Manifest): ChangeOf<"deploy"> | undefined {
  const to = forInstance(release, target);
  const { current, record } = host;
  const from = record.verified?.release;
  if (from === to.id && current?.manifest.id === to.id && current.intact) return undefined;

  const restart = needsRestart(host, to);
  const archivedAt = current && returnsToArchive(record, current.manifest.openclaw, to.openclaw);
  const notes = [
    ...(current && from !== to.id ? differences(current.manifest, to) : []),
    ...(restart ? ["restarts OpenClaw"] : []),
    ...(current && archivedAt === undefined && isDowngrade(current.manifest.openclaw, to.openclaw)
      ? ["has no state from that version, which may refuse its newer one"]
      : []),
    ...(archivedAt === undefined ? [] : [`sets aside what it stored since ${timestamp(archivedAt)}`]),
  ];
  const what = from === to.id ? `release ${to.id} was edited on the host` : `release ${from} → ${to.id}`;
  const reason = notes.length > 0 ? `${what} (${notes.join("; ")})` : what;
  return { action: "deploy", target, release: to.id, restart, setsDataAside: archivedAt !== undefined, reason };
}

function secretsDrift({ server, host }: Running, { pool, token }: PoolGoal, deploying: boolean): string | undefined {
  if (missedRotation(server, host)) return "its secrets are from before the last rotation";
  const own = host.secrets[GATEWAY_TOKEN];
  if (!own) return "it has no gateway token";
  if (token && !token.equals(own)) return "its gateway token is not the one that its pool's members share";
  const absent = lacking(pool, host.secrets);
  // A deploy brings the secrets that its release needs.
  return absent.length > 0 && !deploying ? `it lacks ${list(absent)}` : undefined;
}

function restartReason(
  { host, readiness }: Running,
  rebind: boolean,
  deploy: ChangeOf<"deploy"> | undefined,
): string | undefined {
  if (deploy?.restart) return undefined;
  if (host.service === "running" && rebind) return "the addresses it listens on and trusts have changed";
  if (deploy) return undefined;
  if (!readiness.ready) return readiness.reason;
  return host.current && needsRestart(host, host.current.manifest) ? "it runs another release's config" : undefined;
}
