import { z } from "zod";
import { secretContext } from "../config/secret-command.ts";
import { readSecret } from "../config/secrets.ts";
import type { Source } from "../context/open-world.ts";
import { undiciTransport } from "../providers/http/transport.ts";
import type { Finding } from "../providers/provider.ts";
import { SECOND } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import { BotApi, TelegramError } from "../telegram/bot-api.ts";

/** Whether the bot of `alerts.telegram` can see its chat. It sends no message. */
export async function diagnoseAlerts({ config, env }: Source, signal: AbortSignal): Promise<Finding[]> {
  const { telegram } = config.alerts;
  if (!telegram) return [];
  try {
    const token = await readSecret(telegram.token, secretContext({ config, env }, signal));
    const api = new BotApi({ token, url: telegram.url }, undiciTransport({ timeout: 10 * SECOND }));
    await api.call("getChat", { chat_id: telegram.chat }, z.unknown(), signal);
    return [{ level: "ok", message: `The bot of alerts.telegram can reach chat ${telegram.chat}.` }];
  } catch (error) {
    signal.throwIfAborted();
    if (error instanceof TelegramError)
      return [{ level: "error", message: `alerts.telegram does not work. ${error.message}`, hint: error.hint }];
    const message = `The token of alerts.telegram cannot be read here: ${messageOf(error)}.`;
    return [{ level: "warning", message, hint: "Only the controller's machine needs it." }];
  }
}
