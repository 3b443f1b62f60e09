import type { Pool } from "../config/types.ts";
import { isObject } from "../support/json.ts";
import { readOpenClawConfig } from "./config.ts";
import { referencedName, variablesIn } from "./config-secrets.ts";
import { type JsonObject, valueAt } from "./json.ts";

interface Channel {
  /** The settings that identify the bot, each with the variable that OpenClaw falls back to. */
  tokens: Record<string, string | undefined>;
  /** Whether this account has its messages pushed to it, so that replicas can share the token. */
  isPushed?(account: JsonObject): boolean;
}

const hasWebhook = (account: JsonObject) => Boolean(account.webhookUrl);

const CHANNELS: Record<string, Channel> = {
  telegram: { tokens: { botToken: "TELEGRAM_BOT_TOKEN" }, isPushed: hasWebhook },
  zalo: { tokens: { botToken: "ZALO_BOT_TOKEN" }, isPushed: hasWebhook },
  discord: { tokens: { token: "DISCORD_BOT_TOKEN" } },
  slack: { tokens: { appToken: "SLACK_APP_TOKEN" }, isPushed: ({ mode = "socket" }) => mode !== "socket" },
  feishu: { tokens: { appSecret: undefined }, isPushed: ({ connectionMode }) => connectionMode === "webhook" },
  mattermost: { tokens: { botToken: "MATTERMOST_BOT_TOKEN" } },
  matrix: { tokens: { accessToken: "MATRIX_ACCESS_TOKEN", password: "MATRIX_PASSWORD" } },
  irc: { tokens: { password: "IRC_PASSWORD" } },
  nostr: { tokens: { privateKey: "NOSTR_PRIVATE_KEY" } },
  qqbot: { tokens: { clientSecret: "QQBOT_CLIENT_SECRET" } },
  twitch: { tokens: { accessToken: "OPENCLAW_TWITCH_ACCESS_TOKEN" } },
};

/** The secrets that are tokens of an instance's channels which poll or hold one connection. No two can share those. */
export async function pollingChannelSecrets(
  pool: Pool,
  instance?: string,
): Promise<{ channel: string; secret: string }[]> {
  const config = await readOpenClawConfig(pool, instance);
  return Object.entries(CHANNELS).flatMap(([name, channel]) => {
    const settings = valueAt(config, "channels", name);
    return [...new Set(pollingTokens(channel, isObject(settings) ? settings : {}))]
      .filter((secret) => Object.hasOwn(pool.secrets, secret))
      .map((secret) => ({ channel: name, secret }));
  });
}

function* pollingTokens({ tokens, isPushed }: Channel, settings: JsonObject): Generator<string> {
  if (settings.enabled === false) return;
  const accounts = { default: {}, ...(isObject(settings.accounts) ? settings.accounts : {}) };
  for (const [id, own] of Object.entries(accounts)) {
    const account: JsonObject = { ...settings, ...own };
    if (account.enabled === false || isPushed?.(account)) continue;
    for (const [key, fallback] of Object.entries(tokens)) {
      const token = account[key];
      const name = token === undefined && id === "default" ? fallback : referencedName(token);
      if (name !== undefined) yield name;
      else if (typeof token === "string") yield* variablesIn(token);
    }
  }
}
