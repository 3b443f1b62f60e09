// What an OpenClaw config says about its channels.

import { isObject } from "../support/json.ts";
import { referencedName, variablesIn } from "./config-secrets.ts";
import { type JsonObject, valueAt } from "./json.ts";

/** Keys under `channels` that name no channel. */
const SHARED_SETTINGS = ["defaults", "modelByChannel"];

/** The channels that are meant to run: those with an account that is not switched off. */
export function enabledChannels(config: unknown): string[] {
  return [...new Set(enabledAccounts(config).map(({ id }) => id))];
}

/** The accounts that sign in with one of these secrets. */
export function accountsUsing(config: unknown, secrets: readonly string[]): { id: string; account: string }[] {
  return enabledAccounts(config)
    .filter(({ id, account, settings }) => {
      const named = namesIn(settings);
      return secrets.some((name) => named.includes(name) || (account === "default" && isFallback(id, name)));
    })
    .map(({ id, account }) => ({ id, account }));
}

/** Those of these secrets that any channel could sign in with, whether or not it is switched on. */
export function channelSecrets(config: unknown, secrets: readonly string[]): string[] {
  const channels = objectAt(config, "channels");
  const named = namesIn(channels);
  return secrets.filter((name) => named.includes(name) || Object.keys(channels).some((id) => isFallback(id, name)));
}

export function enabledAccounts(config: unknown): { id: string; account: string; settings: JsonObject }[] {
  return Object.entries(objectAt(config, "channels")).flatMap(([id, channel]) => {
    if (SHARED_SETTINGS.includes(id) || !isObject(channel) || channel.enabled === false) return [];
    if (isPluginOff(config, id)) return [];
    const { accounts: _, ...shared } = channel;
    const listed = Object.entries(objectAt(channel, "accounts"));
    // Beside named accounts, the channel's own settings are an account only if they hold a credential.
    const hasDefault = listed.length === 0 || namesIn(shared).length > 0;
    const accounts = new Map<string, unknown>([...(hasDefault ? [["default", {}] as const] : []), ...listed]);
    return [...accounts]
      .map(([account, own]) => ({ id, account: account.toLowerCase(), settings: { ...shared, ...objectAt(own) } }))
      .filter(({ settings }) => settings.enabled !== false);
  });
}

function isPluginOff(config: unknown, id: string): boolean {
  const { enabled, deny, entries } = objectAt(config, "plugins");
  return enabled === false || valueAt(entries, id, "enabled") === false || (Array.isArray(deny) && deny.includes(id));
}

/** OpenClaw reads variables such as TELEGRAM_BOT_TOKEN for a default account that names no credential. */
function isFallback(channel: string, name: string): boolean {
  const prefix = `${channel.toUpperCase().replaceAll("-", "_")}_`;
  return name.replace(/^OPENCLAW_/, "").startsWith(prefix) && /_(TOKEN|SECRET|PASSWORD|KEY)$/.test(name);
}

function namesIn(value: unknown): string[] {
  const name = referencedName(value);
  if (name !== undefined) return [name];
  if (typeof value === "string") return variablesIn(value);
  return typeof value === "object" && value !== null ? Object.values(value).flatMap(namesIn) : [];
}

export function objectAt(root: unknown, ...path: string[]): JsonObject {
  const value = valueAt(root, ...path);
  return isObject(value) ? value : {};
}
