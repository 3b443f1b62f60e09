import type { Pool } from "../../config/types.ts";
import type { InstanceState } from "../../model/instance.ts";
import type { Transport } from "../../providers/http/transport.ts";
import { messageOf } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import type { Account, Webhook } from "../../telegram/accounts.ts";
import type { Controller } from "../controller.ts";
import { Bots } from "../message-wake/bots.ts";
import { MessageWaker } from "../message-wake/message-waker.ts";
import { unavailable } from "./hold.ts";

export type WebhookAccount = Account & { webhook: Webhook & { secret: string } };

/** The deliveries of Telegram's webhooks, which OpenClaw takes on a port of their own. */
export class TelegramWebhooks {
  readonly #controller: Controller;
  readonly #bots: Bots;
  readonly #waker: MessageWaker;

  constructor(controller: Controller, transport: Transport) {
    this.#controller = controller;
    this.#bots = new Bots(controller, transport);
    this.#waker = new MessageWaker(controller);
  }

  /** The instance's accounts that Telegram posts to at this path, which has no /instances/NAME before it. */
  async accountsAt(pool: Pool, { name }: InstanceState, path: string): Promise<WebhookAccount[]> {
    const isAt = ({ url, path: own }: Webhook) =>
      path === own || path === URL.parse(url)?.pathname.replace(/^\/instances\/[^/]+/, "");
    return (await this.#bots.accountsOf(pool, name)).filter(
      (account): account is WebhookAccount => account.webhook?.secret !== undefined && isAt(account.webhook),
    );
  }

  /** Says whether the sleeper's agent would answer the update, and if so begins to wake it. */
  async wakeFor(pool: Pool, instance: InstanceState, account: Account, body: Buffer): Promise<boolean> {
    const { signal } = this.#controller;
    try {
      const bot = await this.#bots.open(pool, instance, account);
      const messages = await bot.answered([parseJson(body.toString())], signal);
      if (messages.length === 0) return false;
      if (!(await this.#waker.declines(bot, messages, signal))) {
        // The request waits for the same waking, and reports its failure.
        this.#waker.wake(bot, messages, signal).catch(() => {});
        return true;
      }
    } catch (error) {
      const text = `A Telegram message cannot wake ${instance.name}. ${messageOf(error)}`;
      this.#controller.alert({ key: `message-wake:${instance.name}:deaf`, level: "error", text });
      throw unavailable("not_ready", `${instance.name} could not be woken.`, "The controller's log says why.");
    }
    // Telegram keeps an update that is refused, and posts it again.
    throw unavailable("not_ready", `${instance.name} is paused at its model budget.`, "Try again after the pause.");
  }
}
