// What the providers have in common on which Creel makes keys, firewalls and load balancers.
import { createHash } from "node:crypto";
import { type CreelError, usageError } from "../support/errors.ts";
import type { Shared, SharedChange, SharedSpec } from "./provider.ts";
import type { Writes } from "./writes.ts";

/** A change, and how to make it. `plan` shows the same steps that `ensure` and `prune` take. */
export interface Step extends SharedChange {
  take(): Promise<unknown>;
}

/** `stepsFor` puts each step after those that it builds on. Deleting goes backwards, so what is billed goes first. */
export function sharedBy(writes: Writes, stepsFor: (spec: SharedSpec, signal: AbortSignal) => Promise<Step[]>): Shared {
  const take = (spec: SharedSpec, signal: AbortSignal, choose: (steps: Step[]) => Step[]) =>
    writes.inTurn("shared", signal, async () => {
      for (const step of choose(await stepsFor(spec, signal))) await step.take();
    });
  return {
    plan: async (spec, signal) => (await stepsFor(spec, signal)).map(({ take: _take, ...change }) => change),
    ensure: (spec, signal) => take(spec, signal, (steps) => steps.filter(({ action }) => action !== "delete")),
    prune: (spec, signal, only = () => true) =>
      take(spec, signal, (steps) => steps.filter((step) => step.action === "delete" && only(step)).reverse()),
  };
}

/** Clouds tell keys apart by OpenSSH's old MD5 fingerprint. */
export function identifyKey(publicKey: string): { short: string; fingerprint: string; public_key: string } {
  const [type, blob = ""] = publicKey.trim().split(/\s+/);
  const digest = createHash("md5").update(blob, "base64").digest("hex");
  return { short: digest.slice(0, 8), fingerprint: digest.replace(/..(?!$)/g, "$&:"), public_key: `${type} ${blob}` };
}

/** `where` is what holds certificates, such as "Hetzner project". */
export function tlsRequired(balancer: string, where: string): CreelError {
  return usageError(
    "tls_required",
    `The load balancer ${balancer} has no certificate, so gateway tokens would cross the internet unencrypted.`,
    `Set loadBalancer.certificate to a certificate's name in the ${where}, or set allowPlainHttp: true.`,
  );
}

export function unknownCertificate(balancer: string, certificate: string, where: string): CreelError {
  return usageError(
    "unknown_certificate",
    `The ${where} has no certificate named ${certificate}, which the load balancer ${balancer} asks for.`,
    "Create or upload it there, or correct loadBalancer.certificate.",
  );
}

/** The settings in which a service departs from what is wanted. Those that Creel does not set do not count. */
export function departures(wanted: unknown, actual: unknown, path = ""): string[] {
  if (typeof wanted !== "object" || wanted === null || Array.isArray(wanted)) {
    return String(wanted ?? "") === String(actual ?? "") ? [] : [path];
  }
  const fields = new Map(Object.entries(actual ?? {}));
  return Object.entries(wanted).flatMap(([key, value]) =>
    departures(value, fields.get(key), path ? `${path}.${key}` : key),
  );
}
