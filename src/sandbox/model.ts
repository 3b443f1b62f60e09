import { randomUUID } from "node:crypto";
import { z } from "zod";
import { type Clock, SECOND } from "../support/clock.ts";
import { count } from "../support/words.ts";
import { check, type Handler, jsonReply, parseJson, refusalReply } from "./api/http.ts";
import { Refusal } from "./cloud/refusal.ts";

export const MODEL_PATH = "/model/v1";

const INTRODUCTION =
  "I am Creel's offline model, a stand-in that cannot think. For real answers, name a model in the file that " +
  "openclaw.config points to in fleet.yaml, and list its key under secrets.";
const LONGEST_QUOTE = 200;

const Parts = z.array(z.object({ text: z.string().default("") }));
const Content = z.union([z.string(), Parts.transform((parts) => parts.map(({ text }) => text).join("\n"))]);
const Chat = z.object({
  model: z.string().default("offline"),
  stream: z.boolean().nullish(),
  messages: z.array(z.object({ role: z.string(), content: Content.nullish() })),
});

/** What OpenClaw puts around a user's words, in the order in which it comes off. */
const WRAPPING = [
  /<<<BEGIN_OPENCLAW_INTERNAL_CONTEXT>>>[\s\S]*?<<<END_OPENCLAW_INTERNAL_CONTEXT>>>/g,
  /\n\nRuntime: (name=.*)?agent=[\s\S]*/,
  /^Context: ⟦openclaw:ctx⟧$[\s\S]*/m,
  /^.*⟦openclaw:ctx⟧\n(```json\n[\s\S]*?\n```|(.+\n?)*)/gm,
  /^[\s\S]*\[Current message - respond to this\]\s*(User: )?/,
  /^\[\w{3} \d{4}-\d\d-\d\d \d\d:\d\d[^\]]*\]/,
];

function unwrap(message: string): string {
  return WRAPPING.reduce((text, wrapping) => text.replace(wrapping, "").trim(), message);
}

/** Only "say X" is echoed. Echoing every prompt would pass any smoke test whose prompt holds the expected word. */
function answer(messages: z.infer<typeof Chat>["messages"]): string {
  const said = messages.flatMap(({ role, content }) => (role === "user" && unwrap(content ?? "")) || []);
  const earlier = said.slice(0, -1);
  const asked = /^(?:please )?(?:say|reply with)\b:? (.+)/im.exec(said.at(-1) ?? "")?.[1];
  const first = earlier[0] ? ` The first was: "${earlier[0].slice(0, LONGEST_QUOTE)}"` : "";
  const memory = `This conversation has ${count(earlier.length, "earlier message")} from you.${first}`;
  return [asked, INTRODUCTION, memory].filter(Boolean).join("\n\n");
}

/** OpenAI's chat completions, for any key and any model name. */
export function offlineModel(clock: Clock): Handler {
  return async ({ method, path, body }) => {
    try {
      if (method === "GET" && path === `${MODEL_PATH}/models`) {
        return jsonReply(JSON.stringify({ object: "list", data: [{ id: "offline", object: "model" }] }));
      }
      if (method !== "POST" || path !== `${MODEL_PATH}/chat/completions`) {
        throw new Refusal("not_found", `The offline model has no route ${method} ${path}.`);
      }
      const { model, stream, messages } = check(Chat, parseJson(body));
      const message = { role: "assistant", content: answer(messages) };
      const head = { id: `chatcmpl-${randomUUID()}`, created: Math.floor(clock.now() / SECOND), model };
      const usage = { prompt_tokens: 0, completion_tokens: 0, total_tokens: 0 };
      if (!stream) {
        const choices = [{ index: 0, message, finish_reason: "stop" }];
        return jsonReply(JSON.stringify({ ...head, object: "chat.completion", choices, usage }));
      }
      const chunks = [
        { choices: [{ index: 0, delta: message, finish_reason: null }] },
        { choices: [{ index: 0, delta: {}, finish_reason: "stop" }], usage },
      ].map((chunk) => JSON.stringify({ ...head, object: "chat.completion.chunk", ...chunk }));
      const events = [...chunks, "[DONE]"].map((data) => `data: ${data}\n\n`);
      return { status: 200, headers: { "content-type": "text/event-stream" }, body: events.join("") };
    } catch (error) {
      if (error instanceof Refusal) return refusalReply(error);
      throw error;
    }
  };
}
