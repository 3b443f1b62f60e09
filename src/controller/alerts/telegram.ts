import { z } from "zod";
import { secretContext } from "../../config/secret-command.ts";
import { holdsBot, readSecret, SecretResolver } from "../../config/secrets.ts";
import type { World } from "../../context/world.ts";
import { isRunning } from "../../model/instance.ts";
import { poolNamed } from "../../model/observation.ts";
import type { Transport } from "../../providers/http/transport.ts";
import { hasCode, messageOf } from "../../support/errors.ts";
import type { Secret } from "../../support/secret.ts";
import { BotApi } from "../../telegram/bot-api.ts";
import type { View } from "../controller.ts";
import type { Destination } from "./outbox.ts";

/** Telegram takes 4,096 characters. */
const ROOM = 3900;

/** A message's text, in which Telegram makes no link, mention or command of `quoted`. */
export function plainMessage(own: string, quoted: string) {
  return {
    text: own + quoted,
    entities: [{ type: "pre", offset: own.length, length: quoted.length }],
    link_preview_options: { is_disabled: true },
  };
}

/** The chat of `alerts.telegram`. */
export function telegramChat(bot: AlertBot): Destination {
  return {
    memoryKey: "alerts:telegram",
    room: ROOM,
    // Where there are approvers, a request gets a message of its own, with buttons.
    takes: ({ alerts: { telegram } }, { asksApproval }) =>
      !!telegram && !(asksApproval && telegram.approvers.length > 0),
    async send({ config }, lines) {
      if (!config.alerts.telegram) return;
      const message = { chat_id: config.alerts.telegram.chat, ...plainMessage("", lines.join("\n")) };
      await bot.call("sendMessage", message, z.unknown(), new AbortController().signal);
    },
  };
}

/** The bot of `alerts.telegram`. It refuses to act while an instance has its token. */
export class AlertBot {
  readonly #controller: { readonly world: World; readonly view: View | undefined };
  readonly #transport: Transport;
  /** What has been read from secrets' sources. It stands until a reload, or until the token fails. */
  #read: { world: World; token: Secret; secrets: SecretResolver } | undefined;

  constructor(controller: { readonly world: World; readonly view: View | undefined }, transport: Transport) {
    this.#controller = controller;
    this.#transport = transport;
  }

  async call<T>(method: string, params: object, result: z.ZodType<T>, signal: AbortSignal): Promise<T> {
    const { world } = this.#controller;
    const { telegram } = world.config.alerts;
    if (!telegram) throw new Error("alerts.telegram is not set");
    if (this.#read?.world !== world) {
      const context = secretContext(world, new AbortController().signal);
      const token = await readSecret(telegram.token, context).catch((error: unknown) => {
        throw new Error(`alerts.telegram has no token, since ${messageOf(error)}`);
      });
      this.#read = { world, token, secrets: new SecretResolver(context) };
    }
    const { token, secrets } = this.#read;
    try {
      await this.#assertUnshared(token, secrets);
      return await new BotApi({ token, url: telegram.url }, this.#transport).call(method, params, result, signal);
    } catch (error) {
      if (hasCode(error, "telegram_unauthorized")) this.#read = undefined;
      throw error;
    }
  }

  /** Polling would take that instance's messages, and its agent could write as the controller. */
  async #assertUnshared(token: Secret, sources: SecretResolver): Promise<void> {
    const { world, view } = this.#controller;
    const check = async (instance: View["observation"]["instances"][number]) => {
      const pool = poolNamed(world.config, instance.pool);
      const own = isRunning(instance)
        ? instance.host.secrets
        : pool && (await sources.resolve(pool, instance.name)).values;
      // An agent can write its host's secrets, and a bot's id is public. So there only the whole token counts.
      const shares = (value: Secret) =>
        isRunning(instance) ? value.reveal().includes(token.reveal()) : holdsBot(value, token);
      const [name] = Object.entries(own ?? {}).find(([, value]) => shares(value)) ?? [];
      if (name === undefined) return;
      throw new Error(
        `${instance.name} has the bot of alerts.telegram in ${name}. Give the controller a bot of its own`,
      );
    };
    await Promise.all(view?.observation.instances.map(check) ?? []);
  }
}
