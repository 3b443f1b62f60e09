import { isPerInstance } from "../config/layers.ts";
import type { Pool } from "../config/types.ts";
import { enabledAccounts } from "../openclaw/channel-config.ts";
import { type Account, secretsOf, telegramAccounts, type Webhook } from "../telegram/accounts.ts";

const REACHED_BY_TUNNEL = ["127.0.0.1", "0.0.0.0", "::"];

/** Whether a message to one account of a channel wakes an instance that sleeps. */
export interface ChannelWake {
  channel: string;
  account: string;
  wakes: boolean;
  /** A clause that says how, or why not. */
  reason: string;
  /** The secrets that the controller must be able to read for it. */
  secrets: string[];
}

/** A verdict for each account in an instance's OpenClaw config. */
export function channelWakes(pool: Pool, openclaw: unknown): ChannelWake[] {
  const telegram = telegramAccounts(openclaw);
  return enabledAccounts(openclaw).map(({ id: channel, account }) => {
    const found = channel === "telegram" ? telegram.find(({ id }) => id === account) : undefined;
    const obstacle = found ? obstacleTo(pool, found) : "only Telegram messages can wake an instance";
    if (obstacle || !found) return { channel, account, wakes: false, reason: obstacle ?? "", secrets: [] };
    const reason = found.webhook ? "through the front door" : "while `creel serve` runs";
    return { channel, account, wakes: true, reason, secrets: neededBy(found) };
  });
}

/** Why a message to this account cannot wake an instance, if it cannot. */
export function obstacleTo(pool: Pool, account: Account): string | undefined {
  const { token, webhook, access } = account;
  if (!access) return "its access settings are not valid";
  if (!token) return "the controller cannot have its token. Set botToken to a declared secret";
  if (webhook && !webhook.secret)
    return "the controller cannot check its webhook. Set webhookSecret to a declared secret";
  const undeclared = neededBy(account).find((name) => !Object.hasOwn(pool.secrets, name));
  if (undeclared) return `the controller cannot have ${undeclared}. Declare it under secrets`;
  if (!webhook) return undefined;
  if (!pool.frontDoor) return "its webhook needs a frontDoor. Add one, or remove webhookUrl";
  if (!REACHED_BY_TUNNEL.includes(webhook.host)) return "the front door cannot reach its webhookHost. Remove that key";
  return isAmbiguous(pool, webhook) ? "the pool's instances share one webhookSecret. Give each its own" : undefined;
}

/** Whether the front door could not tell which of a pool's named instances a delivery is for. */
function isAmbiguous({ named, instances, openclaw, secrets }: Pool, { url, secret = "" }: Webhook): boolean {
  const differs = [...openclaw.config, JSON.stringify(secrets[secret])].some(isPerInstance) || url.includes("${");
  return named && instances.length > 1 && !differs;
}

function neededBy(account: Account): string[] {
  return [...secretsOf(account), ...(account.webhook?.secret ? [account.webhook.secret] : [])];
}
