import type { Pool, SshKey } from "../config/types.ts";
import { describeDamage } from "../host/damage.ts";
import type { Manifest } from "../host/release.ts";
import { setupDigest } from "../host/setup.ts";
import { forInstance } from "../launcher/layout.ts";
import { hostSetup, needsRestart, sameExposure } from "../model/host.ts";
import type { Running } from "../model/instance.ts";
import { keyChanges, namesOfKeys } from "../model/keys.ts";
import { lacking, missedRotation } from "../model/secrets.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { isDowngrade, returnsToArchive } from "../policy/versions.ts";
import type { Balancer } from "../providers/provider.ts";
import type { Secret } from "../support/secret.ts";
import { list, timestamp } from "../support/words.ts";
import { differences } from "./differences.ts";
import type { Step, StepOf } from "./step.ts";

/** What is the same for every instance of a pool. */
export interface Declaration {
  pool: Pool;
  balancer: Balancer | undefined;
  token: Secret | undefined;
}

/** The steps that make a host's setup, secrets, plan and gateway what is declared, given what else is planned for it. */
export function hostDrift(
  instance: Running,
  declaration: Declaration,
  { deploy, resize }: { deploy: StepOf<"deploy"> | undefined; resize: Step[] },
): Step[] {
  const { name: target, server, host } = instance;
  const { pool, balancer } = declaration;
  const steps: Step[] = [];
  const setup = hostSetup(pool, server, balancer);
  // Its addresses are not known until the balancer exists and the server is on its network.
  const awaitsBalancer = pool.loadBalancer !== undefined && (balancer === undefined || setup.exposure === undefined);
  if (host.setup !== setupDigest(setup) || awaitsBalancer) {
    steps.push({ action: "prepare", target, reason: "its host setup is out of date" });
  }
  const secrets = secretsDrift(instance, declaration, deploy !== undefined);
  if (secrets) steps.push({ action: "secrets", target, reason: secrets });

  const rebind = awaitsBalancer || !sameExposure(host.launched?.exposure, setup.exposure);
  const restart = resize.length === 0 && restartReason(instance, rebind, deploy);
  return restart ? [...steps, { action: "restart", target, reason: restart }] : [...steps, ...resize];
}

export function keyDrift({ name: target, host, marks }: Running, listed: readonly SshKey[]): Step[] {
  const { add, revoke } = keyChanges(listed, host.logins, marks);
  const reasons = [
    ...(add.length > 0 ? [`sshKeys adds ${namesOfKeys(add)}`] : []),
    ...(revoke.length > 0 ? [`sshKeys no longer lists ${namesOfKeys(revoke)}`] : []),
  ];
  return reasons.length > 0 ? [{ action: "keys", target, reason: reasons.join("; ") }] : [];
}

export function releaseDrift({ name: target, host }: Running, release: Manifest): StepOf<"deploy"> | undefined {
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
  const what = from === to.id ? `release ${to.id} ${describeDamage(current)}` : `release ${from} → ${to.id}`;
  const reason = notes.length > 0 ? `${what} (${notes.join("; ")})` : what;
  return { action: "deploy", target, release: to.id, restart, setsDataAside: archivedAt !== undefined, reason };
}

function secretsDrift({ marks, host }: Running, { pool, token }: Declaration, deploying: boolean): string | undefined {
  if (missedRotation(marks, host)) return "its secrets are from before the last rotation";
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
  deploy: StepOf<"deploy"> | undefined,
): string | undefined {
  if (deploy?.restart) return undefined;
  if (host.service === "running" && rebind) return "the addresses it listens on and trusts have changed";
  if (deploy) return undefined;
  if (!readiness.ready) return readiness.reason;
  return host.current && needsRestart(host, host.current.manifest) ? "it runs another release's config" : undefined;
}
