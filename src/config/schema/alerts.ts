import { z } from "zod";
import { secretSource } from "./secrets.ts";
import { lenient, oneOrList, section } from "./shapes.ts";
import { text } from "./values.ts";

const NOT_A_CHAT = "Expected a chat's id, such as 1234 or, for a group, -1001234. A name does not work.";
const NOT_A_USER = "Expected a person's Telegram id, such as 1234. A name or a group's id does not work.";
const NOT_A_BOT_API =
  "Expected an address such as https://bots.example.com, with no login, query or token. Plain HTTP works only on loopback.";

function id(schema: z.ZodNumber) {
  return lenient(schema, (value) => (typeof value === "string" && /^\s*-?\d+\s*$/.test(value) ? Number(value) : value));
}

/** The bot's token is a part of every URL, so it must not cross a network in the clear. */
function isBotApi(written: string): boolean {
  const url = /^https?:\/\/[^\s@?#]+$/i.test(written) && !/\/bot\d+:/.test(written) && URL.parse(written);
  return !!url && (url.protocol === "https:" || /^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname));
}

export const telegram = section({
  token: secretSource.describe("The source of the bot's token. No instance may use this bot."),
  chat: id(z.int({ error: NOT_A_CHAT }).refine((chat) => chat !== 0, NOT_A_CHAT)).describe(
    "The chat's id. A group's is negative.",
  ),
  approvers: oneOrList(id(z.int({ error: NOT_A_USER, abort: true }).positive(NOT_A_USER)))
    .default([])
    .describe("The ids of the people whose Approve and Deny count. Default: none, and no buttons."),
  url: text
    .refine(isBotApi, NOT_A_BOT_API)
    .optional()
    .describe("The Bot API's address. Plain HTTP works only on loopback. Default: Telegram's."),
});

export const alerts = section({
  webhook: secretSource.optional().describe("The source of a Slack-compatible webhook's address."),
  telegram: telegram.optional().describe("A Telegram chat for alerts and approvals."),
});
