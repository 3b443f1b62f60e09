import { z } from "zod";
import { isPerInstance } from "../../config/layers.ts";
import type { Pool } from "../../config/types.ts";
import { type InstanceState, resourceOf } from "../../model/instance.ts";
import { mayBePaired } from "../../model/labels.ts";
import type { Transport } from "../../providers/http/transport.ts";
import { SECOND } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { isAnswered } from "../../telegram/access.ts";
import { type Account, secretsOf, telegramAccounts, withSecrets } from "../../telegram/accounts.ts";
import { BotApi, botId } from "../../telegram/bot-api.ts";
import { type Message, messageIn } from "../../telegram/updates.ts";
import type { Controller } from "../controller.ts";
import { SecretSources } from "../secret-sources.ts";

const REREAD_AFTER = 30 * SECOND;

const me = z.object({ username: z.string().regex(/^\w+$/) });

/** One Telegram account of a sleeping instance. */
export interface SleepingBot {
  instance: InstanceState;
  account: string;
  api: BotApi;
  /** The messages among these updates that its agent would answer. */
  answered(updates: readonly unknown[], signal: AbortSignal): Promise<Message[]>;
}

/** The instances' Telegram accounts, by the OpenClaw configs beside the controller's fleet file. */
export class Bots {
  readonly #controller: Controller;
  readonly #transport: Transport;
  readonly #sources: SecretSources;
  readonly #accounts = new Map<string, { pool: Pool; at: number; accounts: Promise<Account[]> }>();
  /** By bot id. */
  readonly #usernames = new Map<string, string>();

  constructor(controller: Controller, transport: Transport) {
    this.#controller = controller;
    this.#transport = transport;
    this.#sources = new SecretSources(controller);
  }

  /** While a config cannot be read, the last one that could be read stands. */
  accountsOf(pool: Pool, instance: string): Promise<Account[]> {
    const { world } = this.#controller;
    const key = pool.openclaw.config.some(isPerInstance) ? instance : `pool:${pool.name}`;
    const [before, at] = [this.#accounts.get(key), world.clock.now()];
    if (before?.pool === pool && at - before.at < REREAD_AFTER) return before.accounts;
    const accounts = world.openclawConfig(pool, instance).then(telegramAccounts, (error: unknown) => {
      const text = `The controller cannot read which Telegram messages wake pool ${pool.name}. ${messageOf(error)}`;
      this.#controller.alert({ key: `message-wake:${pool.name}`, level: "warning", text });
      return before?.accounts ?? [];
    });
    this.#accounts.set(key, { pool, at, accounts });
    return accounts;
  }

  /** Throws a clause that says which secret cannot be read. */
  async open(pool: Pool, instance: InstanceState, declared: Account): Promise<SleepingBot> {
    const { values, missing } = await this.#sources.read(pool, instance, secretsOf(declared));
    if (missing[0]) throw new Error(`It needs ${missing[0].name}, and ${missing[0].reason}.`);
    const { id: account, apiRoot, access, token: name = "" } = withSecrets(declared, values);
    const token = values[name];
    if (!token || !access) throw new Error("`creel plan` says why.");
    const api = new BotApi({ token, url: apiRoot }, this.#transport);
    const id = botId(token) ?? "";
    const isPaired = (sender: number) => mayBePaired(resourceOf(instance), { account, sender: String(sender) });

    const answered = async (updates: readonly unknown[], signal: AbortSignal) => {
      const messages = updates.flatMap((update) => messageIn(update) ?? []);
      const username = messages.some(({ chat }) => chat < 0) ? await this.#username(id, api, signal) : undefined;
      return messages.filter((message) => isAnswered(message, { access, botId: Number(id), username, isPaired }));
    };
    return { instance, account, api, answered };
  }

  async #username(id: string, api: BotApi, signal: AbortSignal): Promise<string> {
    const username = this.#usernames.get(id) ?? (await api.call("getMe", {}, me, signal)).username;
    this.#usernames.set(id, username);
    return username;
  }
}
