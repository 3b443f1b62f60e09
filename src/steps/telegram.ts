import { lockedHost, type Operation } from "../context/operation.ts";
import type { Secrets, TelegramState } from "../host/host.ts";
import type { Instance } from "../model/instance.ts";
import { encodePaired, MOST_PAIRED } from "../model/labels.ts";
import type { Server } from "../providers/provider.ts";
import { isAnswered } from "../telegram/access.ts";
import { type Account, telegramAccounts, withSecrets } from "../telegram/accounts.ts";
import { botId } from "../telegram/bot-api.ts";
import { messageIn } from "../telegram/updates.ts";
import { markServer } from "./labels.ts";

/** What a stopped gateway knows of Telegram. Undefined for an instance that has no account there. */
export async function readTelegram(
  op: Operation,
  instance: Instance,
  secrets: Secrets,
): Promise<{ paired: TelegramState["paired"]; owesAnswer: boolean } | undefined> {
  const accounts = telegramAccounts(await op.openclawConfig(instance.pool, instance.name));
  if (accounts.length === 0) return undefined;
  const state = await (await lockedHost(op, instance)).telegramState(op.signal);
  return { paired: state.paired, owesAnswer: accounts.some((account) => owesAnswer(account, state, secrets)) };
}

/** Leaves in labels who is paired, for a controller that has no host to ask. */
export function markPaired(
  op: Operation,
  { name, server }: Instance,
  paired: TelegramState["paired"],
): Promise<Server> {
  if (paired.length > MOST_PAIRED) {
    const text = `More than ${MOST_PAIRED} people are paired on Telegram, so anyone's private message will wake it.`;
    op.report("warning", name, text);
  }
  return markServer(op, server, {}, encodePaired(server, paired.length > MOST_PAIRED ? undefined : paired));
}

function owesAnswer(account: Account, { paired, queued }: TelegramState, secrets: Secrets): boolean {
  const { id, access, token = "" } = withSecrets(account, secrets);
  if (!access) return false;
  const recipient = {
    access,
    botId: Number(secrets[token] && botId(secrets[token])),
    username: undefined,
    isPaired: (sender: number) => paired.some((each) => each.account === id && each.sender === String(sender)),
  };
  return queued
    .filter((each) => each.account.toLowerCase() === id)
    .flatMap(({ update }) => messageIn(update) ?? [])
    .some((message) => isAnswered(message, recipient));
}
