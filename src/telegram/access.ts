// Whom OpenClaw answers on Telegram, decided without OpenClaw. It follows the rules of 2026.9.6.
import { z } from "zod";
import type { Message } from "./updates.ts";

const senders = z.array(z.union([z.string(), z.number()]).transform(String));

const scope = z.object({
  enabled: z.boolean().optional(),
  dmPolicy: z.string().optional(),
  groupPolicy: z.string().optional(),
  allowFrom: senders.optional(),
  requireMention: z.boolean().optional(),
});
const chats = z.record(z.string(), scope.extend({ topics: z.record(z.string(), scope).optional() })).default({});

/** One account's settings, with the access groups and mention patterns of the whole config. */
export const accessSchema = z.object({
  dmPolicy: z.string().default("pairing"),
  groupPolicy: z.string().default("allowlist"),
  allowFrom: senders.default([]),
  groupAllowFrom: senders.optional(),
  direct: chats,
  groups: chats,
  accessGroups: z.record(z.string(), senders),
  mentionPatterns: z.array(z.string()),
});
export type Access = z.infer<typeof accessSchema>;

export interface Recipient {
  access: Access;
  botId: number;
  /** Where it is not known, a mention of any bot counts. */
  username: string | undefined;
  isPaired(sender: number): boolean;
}

/** Whether the agent would take a turn for this message. A stranger's pairing code is no answer. */
export function isAnswered(message: Message, recipient: Recipient): boolean {
  return message.chat < 0 ? inGroup(message, recipient) : inPrivate(message, recipient);
}

function inPrivate(message: Message, { access, isPaired }: Recipient): boolean {
  const { enabled, dmPolicy = access.dmPolicy, allowFrom } = settingsFor(message, access.direct);
  if (enabled === false || dmPolicy === "disabled") return false;
  if (allowFrom) return lists(access, allowFrom, message.sender);
  return lists(access, access.allowFrom, message.sender) || (dmPolicy === "pairing" && isPaired(message.sender));
}

/** Pairing gives no access to a group. */
function inGroup(message: Message, recipient: Recipient): boolean {
  const { access } = recipient;
  const { groups } = access;
  const own = settingsFor(message, groups);
  const { groupPolicy = access.groupPolicy, requireMention = groups["*"]?.requireMention ?? true } = own;
  const named = Object.hasOwn(groups, message.chat);
  const admitted = named || "*" in groups || (Object.keys(groups).length === 0 && access.groupPolicy === "open");
  if (!admitted || own.enabled === false || groupPolicy === "disabled") return false;

  const allowFrom = own.allowFrom ?? access.groupAllowFrom ?? access.allowFrom;
  const anyMember = !own.allowFrom && (groupPolicy === "open" || (named && allowFrom.length === 0));
  if (!anyMember && !lists(access, allowFrom, message.sender)) return false;
  return !requireMention || addresses(message, recipient);
}

function settingsFor({ chat, topic }: Message, all: Access["groups"]): z.infer<typeof scope> {
  const settings = all[chat] ?? all["*"];
  const inTopic = topic === undefined ? {} : { ...settings?.topics?.["*"], ...settings?.topics?.[topic] };
  return { ...settings, ...inTopic, ...(settings?.enabled === false && { enabled: false }) };
}

function lists({ accessGroups }: Access, entries: readonly string[], sender: number): boolean {
  return entries
    .flatMap((entry) => (entry.startsWith("accessGroup:") ? (accessGroups[entry.replace(/^\w+:/, "")] ?? []) : entry))
    .some((entry) => ["*", String(sender)].includes(entry.trim().replace(/^(telegram|tg):/i, "")));
}

function addresses({ text, addressees }: Message, { access, botId, username = "\\w+bot" }: Recipient): boolean {
  const patterns = [`@${username}\\b`, "^/\\w+(\\s|$)", ...access.mentionPatterns];
  return addressees.includes(botId) || patterns.some((pattern) => matches(pattern, text));
}

/** OpenClaw too passes over a pattern that does not compile. */
function matches(pattern: string, text: string): boolean {
  try {
    return new RegExp(pattern, "i").test(text);
  } catch {
    return false;
  }
}
