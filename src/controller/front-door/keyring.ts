import { createHmac } from "node:crypto";
import type { FrontDoor, Pool } from "../../config/types.ts";
import { type InstanceState, isRunning } from "../../model/instance.ts";
import type { Marks } from "../../model/labels.ts";
import { sharesToken, tokenMark, tokenStands } from "../../model/secrets.ts";
import { GATEWAY_TOKEN } from "../../openclaw/gateway.ts";
import { digestOf, sameDigest } from "../../support/digest.ts";
import type { Secret } from "../../support/secret.ts";
import type { Controller } from "../controller.ts";
import { bearerToken } from "../http/auth.ts";
import { SecretSources } from "../secret-sources.ts";

export type Webhook = FrontDoor["webhooks"][number];

/** Tells which instances a request's proof opens, without asking any of them. */
export class Keyring {
  readonly #controller: Controller;
  /** Each instance's last token mark, for while it neither answers nor sleeps. */
  #lastSeen = new Map<string, Marks["token"]>();
  readonly #sources: SecretSources;

  constructor(controller: Controller) {
    this.#controller = controller;
    this.#sources = new SecretSources(controller);
  }

  notice(instances: readonly InstanceState[]): void {
    this.#lastSeen = new Map(instances.map((instance) => [instance.name, this.#mark(instance)]));
  }

  /** The members that take this gateway token now, or will once they are awake. */
  async openedByToken(pool: Pool, members: readonly InstanceState[], token: string): Promise<InstanceState[]> {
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
  openedByWebhook(
    pool: Pool,
    members: readonly InstanceState[],
    webhook: Pick<Webhook, "secret" | "scheme">,
    proof: string,
    body: Buffer,
  ) {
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

  /** Whether its host has never answered, so that no token can be told to be wrong. */
  isUnknown(instance: InstanceState): boolean {
    return instance.phase === "unreachable" && !this.#mark(instance);
  }

  #mark(instance: InstanceState): Marks["token"] {
    return (isRunning(instance) ? tokenMark(instance.host) : instance.marks.token) ?? this.#lastSeen.get(instance.name);
  }

  #digest(instance: InstanceState): string | undefined {
    const token = this.#mark(instance);
    return token && tokenStands(instance.marks, token.asOf) ? token.digest : undefined;
  }

  async #fromSource(pool: Pool, member: InstanceState, name: string): Promise<Secret | undefined> {
    const { values, missing } = await this.#sources.read(pool, member, [name]);
    for (const { reason } of missing) {
      const text = `The front door of ${pool.name} cannot check ${name} for a sleeping instance, because ${reason}.`;
      this.#controller.alert({ key: `front-door:${pool.name}:${name}`, level: "warning", text });
    }
    return values[name];
  }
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
