// What an OpenClaw config says about its Telegram accounts.
import { enabledAccounts, objectAt } from "../openclaw/channel-config.ts";
import { referencedName, variablesIn, withVariables } from "../openclaw/config-secrets.ts";
import { type JsonObject, valueAt } from "../openclaw/json.ts";
import type { Secret } from "../support/secret.ts";
import { type Access, accessSchema } from "./access.ts";
import { TELEGRAM_URL } from "./bot-api.ts";

/** Where Telegram puts the webhook's secret. */
export const SECRET_HEADER = "x-telegram-bot-api-secret-token";

export interface Webhook {
  /** Where Telegram posts. It may hold variables. */
  url: string;
  /** The name of its secret. */
  secret: string | undefined;
  /** Where OpenClaw listens. */
  host: string;
  port: number;
  path: string;
}

export interface Account {
  id: string;
  /** The name of its token's secret. Undefined when OpenClaw gets the token in some other way. */
  token: string | undefined;
  /** It may hold variables, and so may `access`. */
  apiRoot: string;
  /** Undefined when its settings are not valid. */
  access: Access | undefined;
  /** Undefined when it polls. */
  webhook: Webhook | undefined;
}

export function telegramAccounts(config: unknown): Account[] {
  const inline = (name: string) =>
    textOr(valueAt(config, "env", "vars", name) ?? valueAt(config, "env", name), undefined);
  return enabledAccounts(config)
    .filter(({ id }) => id === "telegram")
    .map(({ account: id, settings: written }) => {
      const settings = fill(written, inline);
      const fallback = id === "default" && settings.botToken === undefined ? "TELEGRAM_BOT_TOKEN" : undefined;
      return {
        id,
        token: settings.tokenFile ? undefined : (referencedName(settings.botToken) ?? fallback),
        apiRoot: textOr(settings.apiRoot, TELEGRAM_URL),
        access: fill({ access: accessOf(config, settings) }, inline).access,
        webhook: settings.webhookUrl ? webhookOf(settings) : undefined,
      };
    });
}

/** The secrets that it takes to call the account's bot and to tell whom it answers. */
export function secretsOf({ token, apiRoot, access }: Account): string[] {
  return [...new Set([token ?? [], variablesIn(JSON.stringify([apiRoot, access]))].flat())];
}

/** The account with these values in place of its variables. */
export function withSecrets(account: Account, secrets: Readonly<Record<string, Secret | undefined>>): Account {
  return fill(account, (name) => secrets[name]?.reveal());
}

function webhookOf({ webhookUrl, webhookSecret, webhookHost, webhookPort, webhookPath }: JsonObject): Webhook {
  return {
    url: String(webhookUrl),
    secret: referencedName(webhookSecret),
    host: textOr(webhookHost, "127.0.0.1"),
    port: typeof webhookPort === "number" ? webhookPort : 8787,
    path: textOr(webhookPath, "/telegram-webhook"),
  };
}

function accessOf(config: unknown, settings: JsonObject): Access | undefined {
  const root = objectAt(config, "channels", "telegram");
  const accessGroups = Object.entries(objectAt(config, "accessGroups")).map(([name, group]) => [
    name,
    ["*", "telegram"].flatMap((channel) => valueAt(group, "members", channel) ?? []),
  ]);
  const inheritsGroups = isEmpty(objectAt(settings, "groups")) && Object.keys(objectAt(root, "accounts")).length <= 1;
  return accessSchema.safeParse({
    ...settings,
    allowFrom: narrowed(settings.allowFrom, root.allowFrom),
    groups: inheritsGroups ? root.groups : settings.groups,
    accessGroups: Object.fromEntries(accessGroups),
    mentionPatterns: mentionPatterns(config),
  }).data;
}

/** An account's "*" does not open a bot that the channel's own list restricts. */
function narrowed(own: unknown, root: unknown): unknown {
  if (!Array.isArray(own) || !Array.isArray(root) || !own.includes("*") || root.every((entry) => entry === "*"))
    return own;
  const named = own.filter((entry) => entry !== "*");
  return named.length > 0 ? named : root;
}

/** Those of every agent, since the one that a group is bound to is not worked out. */
function mentionPatterns(config: unknown): unknown[] {
  const shared = valueAt(config, "messages", "groupChat", "mentionPatterns");
  const agents = Object.values(objectAt(config, "agents", "entries"));
  const byName = (agent: unknown) =>
    ["name", "emoji"]
      .flatMap((key) => textOr(valueAt(agent, "identity", key), "").trim() || [])
      .map((word) => `(?<!\\w)${RegExp.escape(word)}(?!\\w)`);
  return (agents.length > 0 ? agents : [{}]).flatMap(
    (agent) => valueAt(agent, "groupChat", "mentionPatterns") ?? shared ?? byName(agent),
  );
}

function fill<T extends object>(value: T, lookUp: (name: string) => string | undefined): T {
  return JSON.parse(JSON.stringify(value), (_key, each: unknown) =>
    typeof each === "string" ? withVariables(each, lookUp) : each,
  );
}

function textOr<T>(value: unknown, fallback: T): string | T {
  return typeof value === "string" && value !== "" ? value : fallback;
}

function isEmpty(object: JsonObject): boolean {
  return Object.keys(object).length === 0;
}
