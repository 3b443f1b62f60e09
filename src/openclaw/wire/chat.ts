import { z } from "zod";
import { PAUSE_NOTICE } from "../../plugin/spend.ts";
import { CreelError } from "../../support/errors.ts";
import { parseJson } from "../../support/json.ts";
import type { HttpReply } from "../gateway.ts";
import { expectShape, failure, type Link, quote, tokenRefused } from "./link.ts";

const completionSchema = z.object({
  choices: z.array(z.object({ message: z.object({ content: z.string().nullish() }) })),
});
const errorSchema = z.object({ error: z.object({ message: z.string() }) });

/** Notices that OpenClaw sends with status 200, in the place of the agent's words. */
const FAILURE_NOTICES = [
  /^No response from OpenClaw\.$/,
  /^⚠️ Agent (couldn't generate a response|failed before reply)/,
];

/** The agent's words in a reply from the chat completions route. */
export function replyText(link: Link, { status, body }: HttpReply): string {
  if (status !== 200) throw refusal(link, status, body);
  const { choices } = expectShape(link, "a chat message", completionSchema, parseJson(body));
  const text = choices[0]?.message.content ?? "";
  if (text === PAUSE_NOTICE) {
    throw new CreelError("model_paused", `${link.name} is paused: it has used up its model budget.`, {
      hint: `See \`creel usage\`, and run \`creel resume ${link.name}\` to let it go on.`,
    });
  }
  if (text.trim() === "" || FAILURE_NOTICES.some((notice) => notice.test(text))) {
    throw failure(link, "turn_failed", `failed the turn: ${quote(text) || "the reply was empty"}`);
  }
  return text;
}

function refusal(link: Link, status: number, body: string): CreelError {
  const error = errorSchema.safeParse(parseJson(body)).data?.error;
  // The model provider's own 401 is passed on too, but in other words.
  if (status === 401 && error?.message === "Unauthorized") return tokenRefused(link);
  if ((status === 404 || status === 405) && !error) {
    return new CreelError("chat_disabled", `The gateway on ${link.name} does not take chat messages over HTTP.`, {
      hint: "Set gateway.http.endpoints.chatCompletions.enabled to true in OpenClaw's config, and deploy.",
    });
  }
  return failure(link, "turn_failed", `failed the turn with status ${status}: ${quote(error?.message ?? body)}`);
}
