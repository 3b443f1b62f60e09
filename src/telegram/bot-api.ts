import { z } from "zod";
import type { Transport } from "../providers/http/transport.ts";
import { SECOND } from "../support/clock.ts";
import { CreelError, hasCode } from "../support/errors.ts";
import { redact, type Secret } from "../support/secret.ts";

export const TELEGRAM_URL = "https://api.telegram.org";

const TOKEN = /^(\d+):[\w-]+$/;
const LONGEST_DESCRIPTION = 200;

const HINTS = {
  /** No answer came from the Bot API. A message may have been sent all the same. */
  unreachable: "Check the network, any HTTPS_PROXY and the Bot API's address.",
  unauthorized: "Get the bot's token from @BotFather.",
  /** Another program polls this bot, or it has a webhook. */
  conflict: "Give each program a bot of its own.",
  rate_limited: "Wait, and try again.",
  refused: "Check that the bot is a member of the chat, and that nobody has blocked it.",
} as const;

export type TelegramFault = keyof typeof HINTS;

const FAULTS: Record<number, TelegramFault> = {
  401: "unauthorized",
  404: "unauthorized",
  409: "conflict",
  429: "rate_limited",
};

const replySchema = z.discriminatedUnion("ok", [
  z.object({ ok: z.literal(true), result: z.unknown() }),
  z.object({
    ok: z.literal(false),
    error_code: z.number(),
    description: z.string().default(""),
    parameters: z.object({ retry_after: z.number().optional() }).optional(),
  }),
]);

/** It has no cause and quotes no URL, because the token is a part of every URL. */
export class TelegramError extends CreelError {
  readonly fault: TelegramFault;
  /** The milliseconds that Telegram asks the bot to wait. */
  readonly retryAfter: number | undefined;

  constructor(fault: TelegramFault, message: string, retryAfter?: number) {
    super(`telegram_${fault}`, message, { hint: HINTS[fault] });
    this.fault = fault;
    this.retryAfter = retryAfter;
  }
}

/** The digits before a token's colon name the bot, are no secret, and outlast a new token. Undefined for no token. */
export function botId(token: Secret): string | undefined {
  return TOKEN.exec(token.reveal())?.[1];
}

export interface Bot {
  token: Secret;
  /** The Bot API's address, if it is not Telegram's own. */
  url?: string | undefined;
}

/** Calls Telegram's Bot API as one bot. It never retries. A long poll must be shorter than the transport's timeout. */
export class BotApi {
  readonly #bot: Bot;
  readonly #transport: Transport;

  constructor(bot: Bot, transport: Transport) {
    this.#bot = bot;
    this.#transport = transport;
  }

  /** Throws the signal's reason once it aborts, and otherwise only a `TelegramError`. */
  async call<T>(method: string, params: object, result: z.ZodType<T>, signal: AbortSignal): Promise<T> {
    const url = this.#urlOf(method);
    const headers = { "content-type": "application/json" };
    const request = { method: "POST", url, headers, body: JSON.stringify(params), signal } as const;
    const { status, text } = await this.#transport(request).catch((error: unknown) => {
      signal.throwIfAborted();
      const what = hasCode(error, "timeout") ? `did not answer ${method} in time` : "cannot be reached";
      throw new TelegramError("unreachable", `The Bot API at ${url.host} ${what}.`);
    });

    const reply = replySchema.safeParse(jsonOf(text)).data;
    if (reply?.ok === false) {
      const { error_code: code, description, parameters } = reply;
      const said = redact(description.replaceAll(this.#bot.token.reveal(), "")).slice(0, LONGEST_DESCRIPTION);
      const fault = FAULTS[code] ?? (code >= 500 ? "unreachable" : "refused");
      const wait = parameters?.retry_after;
      throw new TelegramError(fault, `Telegram refused ${method} with ${code}: ${said}.`, wait && wait * SECOND);
    }
    const parsed = reply && result.safeParse(reply.result);
    if (parsed?.success) return parsed.data;
    throw new TelegramError("unreachable", `${url.host} answered ${method} with ${status}, and not as a Bot API does.`);
  }

  #urlOf(method: string): URL {
    const { token, url: root = TELEGRAM_URL } = this.#bot;
    if (!botId(token)) throw new TelegramError("unauthorized", "The bot's token is not of the form 123456:ABC.");
    const url = URL.parse(`${root.replace(/\/+$/, "")}/bot${token.reveal()}/${method}`);
    if (url && /^https?:$/.test(url.protocol) && !url.search && !url.hash) return url;
    throw new TelegramError("unreachable", "The Bot API's address is not a plain web address.");
  }
}

function jsonOf(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
