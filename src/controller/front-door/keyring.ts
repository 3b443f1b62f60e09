import { createHmac } from "node:crypto";
import { dirname } from "node:path";
import { SecretResolver } from "../../config/secrets.ts";
import type { FrontDoor, Pool } from "../../config/types.ts";
import {
  isRunning,
  labelsOf,
  type Observed,
  readTokenLabel,
  sharesToken,
  tokenLabel,
} from "../../fleet/observation.ts";
import { GATEWAY_TOKEN } from "../../openclaw/gateway.ts";
import { Label } from "../../providers/labels.ts";
import { tokenStands } from "../../rollout/secrets.ts";
import type { World } from "../../rollout/world.ts";
import { MINUTE } from "../../support/clock.ts";
import { digestOf, sameDigest } from "../../support/digest.ts";
import type { Secret } from "../../support/secret.ts";
import type { Controller } from "../controller.ts";
import { bearerToken } from "../http/auth.ts";

/** A secret's source may be a vault that charges for each read, and strangers must not set the pace. */
const REREAD_AFTER = 5 * MINUTE;

export type Webhook = FrontDoor["webhooks"][number];

/** Tells which instances a request's proof opens, without asking any of them. */
export class Keyring {
  readonly #controller: Controller;
  /** Each instance's last `Label.token`, for while it neither answers nor sleeps. */
  #lastSeen = new Map<string, string | undefined>();
  #sources: { world: World; at: number; rotatedAt: number; resolver: SecretResolver } | undefined;

  constructor(controller: Controller) {
    this.#controller = controller;
  }

  notice(instances: readonly Observed[]): void {
    this.#lastSeen = new Map(instances.map((instance) => [instance.name, this.#label(instance)]));
  }

  /** The members that take this gateway token now, or will once they are awake. */
  async openedByToken(pool: Pool, members: readonly Observed[], token: string): Promise<Observed[]> {
    const given = digestOf(token);
    const opens = (digest: string | undefined) => digest !== undefined && sameDigest(digest, given);
    const inherits = sharesToken(pool) && members.some((each) => isRunning(each) && opens(this.#digest(each)));
    return filter(members, async (member) => {
      const own = this.#digest(member);
      if (own !== undefined) return opens(own);
      // It slept through a rotation, so its old token is dead, and it gets its next one as it wakes.
      if (!(GATEWAY_TOKEN in pool.secrets)) return inherits;
      const next = await this.#fromSource(pool, member, GATEWAY_TOKEN);
      return opens(next && digestOf(next.reveal()));
    });
  }

  /** The members whose secret the sender knows. `proof` is the value of the webhook's header. */
  openedByWebhook(pool: Pool, members: readonly Observed[], webhook: Webhook, proof: string, body: Buffer) {
    const verdicts = new Map<string, boolean>();
    return filter(members, async (member) => {
      const held = isRunning(member) ? member.host.secrets[webhook.secret] : undefined;
      const secret = (held ?? (await this.#fromSource(pool, member, webhook.secret)))?.reveal();
      if (secret === undefined) return false;
      // Members mostly share the secret, and a body is signed with it once.
      if (!verdicts.has(secret)) verdicts.set(secret, proves(webhook.scheme, proof, secret, body));
      return verdicts.get(secret) === true;
    });
  }

  #label(instance: Observed): string | undefined {
    const label = isRunning(instance) ? tokenLabel(instance.host) : labelsOf(instance)[Label.token];
    return label ?? this.#lastSeen.get(instance.name);
  }

  #digest(instance: Observed): string | undefined {
    const token = readTokenLabel(this.#label(instance));
    return token && tokenStands(labelsOf(instance), token.asOf) ? token.digest : undefined;
  }

  async #fromSource(pool: Pool, member: Observed, name: string): Promise<Secret | undefined> {
    const { world, signal } = this.#controller;
    const [at, rotatedAt] = [world.clock.now(), rotationOf(member)];
    if (this.#sources?.world !== world || at - this.#sources.at > REREAD_AFTER || rotatedAt > this.#sources.rotatedAt) {
      const resolver = new SecretResolver({ env: world.env, dir: dirname(world.config.file), signal });
      this.#sources = { world, at, rotatedAt, resolver };
    }
    const source = pool.secrets[name];
    const only = { ...pool, secrets: source ? { [name]: source } : {} };
    const { values, missing } = await this.#sources.resolver.resolve(only, member.name);
    for (const { reason } of missing) {
      const text = `The front door of ${pool.name} cannot check ${name} for a sleeping instance, because ${reason}.`;
      this.#controller.alert({ key: `front-door:${pool.name}:${name}`, level: "warning", text });
    }
    return values[name];
  }
}

function rotationOf(instance: Observed): number {
  return Number(labelsOf(instance)[Label.rotatedAt] ?? 0);
}

function proves(scheme: Webhook["scheme"], proof: string, secret: string, body: Buffer): boolean {
  const same = (given: string, wanted: string) => sameDigest(digestOf(given), digestOf(wanted));
  switch (scheme) {
    case "bearer":
      return same(bearerToken(proof) ?? "", secret);
    case "plain":
      return same(proof, secret);
    case "hmac-sha256": {
      const signature = createHmac("sha256", secret).update(body).digest();
      const given = proof.replace(/^sha256=/, "");
      return same(given.toLowerCase(), signature.toString("hex")) || same(given, signature.toString("base64"));
    }
  }
}

async function filter<T>(items: readonly T[], test: (item: T) => Promise<boolean>): Promise<T[]> {
  const verdicts = await Promise.all(items.map(test));
  return items.filter((_, index) => verdicts[index]);
}
