import type { IncomingMessage } from "node:http";
import { shortName } from "../../config/names.ts";
import type { Pool } from "../../config/types.ts";
import type { InstanceState } from "../../model/instance.ts";
import { conversationOf } from "../../openclaw/traffic.ts";
import { SECRET_HEADER } from "../../telegram/accounts.ts";
import { bearerToken, unauthorised } from "../http/auth.ts";
import { HttpError } from "../http/errors.ts";
import { Bodies } from "./bodies.ts";
import { unavailable } from "./hold.ts";
import type { Keyring } from "./keyring.ts";
import type { TelegramWebhooks, WebhookAccount } from "./telegram.ts";

const MEBIBYTE = 1024 * 1024;
const PREFIXED = /^\/instances\/([^/?]+)\/?(.*)$/;

export interface Arrival {
  incoming: IncomingMessage;
  upgrade: boolean;
}

export interface Admitted extends Arrival {
  /** As the gateway is to see it. */
  path: string;
  body: Buffer;
  /** The instances that it may go to. */
  candidates: [InstanceState, ...InstanceState[]];
  /** Set when the door has to choose an instance, and must choose the same one the next time. */
  conversation: string | undefined;
  /** Set for an update from Telegram: by candidate, the account that it is for. */
  telegram?: ReadonlyMap<string, WebhookAccount>;
}

/**
 * Lets in only those who prove a secret, awake or asleep: through the tunnel, a gateway takes everyone for local.
 * The gateway token opens every path. A webhook's secret opens its own path alone, and no WebSocket.
 */
export class Admission {
  readonly #keyring: Keyring;
  readonly #telegram: TelegramWebhooks;
  readonly #owners = new Bodies({ largest: 20 * MEBIBYTE, total: 256 * MEBIBYTE });
  /** A signature can be checked only after the body is read, so strangers can fill this room, and no other. */
  readonly #senders = new Bodies({ largest: MEBIBYTE, total: 64 * MEBIBYTE });

  constructor(keyring: Keyring, telegram: TelegramWebhooks) {
    this.#keyring = keyring;
    this.#telegram = telegram;
  }

  async admit(
    pool: Pool,
    members: readonly InstanceState[],
    arrival: Arrival,
    until: DisposableStack,
  ): Promise<Admitted> {
    const { incoming, upgrade } = arrival;
    const { url = "", headers } = incoming;
    if (!url.startsWith("/"))
      throw new HttpError(400, "bad_request", "The front door is not a proxy.", "Request a path, not a whole URL.");
    const [, word, rest] = PREFIXED.exec(url) ?? [];
    const path = word === undefined ? url : `/${rest}`;
    const meant = ({ name }: InstanceState) =>
      word === undefined || [name, shortName(pool, name), `${pool.name}-${shortName(pool, name)}`].includes(word);
    const chooses = word === undefined && !pool.named;

    const token = bearerToken(headers.authorization);
    const owned = token ? (await this.#keyring.openedByToken(pool, members, token)).filter(meant) : [];
    if (owned.length > 0) {
      const candidates = oneChoice(pool, owned);
      const body = upgrade ? Buffer.alloc(0) : await this.#owners.read(incoming, until);
      const conversation = chooses ? conversationOf({ path, headers, body }) : undefined;
      return { ...arrival, path, body, candidates, conversation };
    }

    const telegram = await this.#telegramAccounts(pool, members.filter(meant), arrival, path);
    if (telegram.size > 0) {
      const candidates = oneChoice(
        pool,
        members.filter(({ name }) => telegram.has(name)),
      );
      const body = await this.#senders.read(incoming, until);
      return { ...arrival, path, body, candidates, conversation: chooses ? `webhook ${path}` : undefined, telegram };
    }

    const webhook = pool.frontDoor?.webhooks.find((each) => each.path === path.split("?")[0]);
    const proof = webhook && headers[webhook.header];
    if (token && !webhook && members.some((member) => this.#keyring.isUnknown(member))) {
      throw unavailable("host_unreachable", "A host that this token may open does not answer.", "Try again shortly.");
    }
    if (!webhook || typeof proof !== "string" || upgrade) throw stranger();
    const body = await this.#senders.read(incoming, until);
    const opened = await this.#keyring.openedByWebhook(pool, members.filter(meant), webhook, proof, body);
    const conversation = chooses ? `webhook ${webhook.path}` : undefined;
    return { ...arrival, path, body, candidates: oneChoice(pool, opened), conversation };
  }

  /** By instance, the account whose secret the request proves. */
  async #telegramAccounts(pool: Pool, members: readonly InstanceState[], { incoming, upgrade }: Arrival, path: string) {
    const proof = incoming.headers[SECRET_HEADER];
    const accounts = new Map<string, WebhookAccount>();
    if (typeof proof !== "string" || upgrade || incoming.method !== "POST") return accounts;
    for (const member of members) {
      for (const account of await this.#telegram.accountsAt(pool, member, path)) {
        const webhook = { secret: account.webhook.secret, scheme: "plain" } as const;
        const opened = await this.#keyring.openedByWebhook(pool, [member], webhook, proof, Buffer.alloc(0));
        if (opened.length > 0) accounts.set(member.name, account);
      }
    }
    return accounts;
  }
}

/** Named agents each have their own memory, so the door never picks one of them. */
function oneChoice(pool: Pool, [first, ...others]: InstanceState[]): Admitted["candidates"] {
  if (!first) throw stranger();
  if (!pool.named || others.length === 0) return [first, ...others];
  const hint = `Start the path with /instances/NAME, such as /instances/${shortName(pool, first.name)}.`;
  throw new HttpError(400, "ambiguous_instance", `This request fits several instances of ${pool.name}.`, hint);
}

/** The same for a wrong secret and a wrong name, so that it tells nothing about the fleet. */
function stranger(): HttpError {
  return unauthorised("Send the instance's gateway token as `Authorization: Bearer TOKEN`, or a webhook's proof.");
}
