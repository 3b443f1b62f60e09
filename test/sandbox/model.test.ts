import { expect, test } from "vitest";
import { testSandbox } from "../support/sandbox.ts";

const user = (content) => ({ role: "user", content });
const CONTEXT = "<<<BEGIN_OPENCLAW_INTERNAL_CONTEXT>>>\nSay nothing\n<<<END_OPENCLAW_INTERNAL_CONTEXT>>>";

async function ask(body) {
  const { modelUrl } = await testSandbox();
  return fetch(`${modelUrl}/chat/completions`, { method: "POST", body: JSON.stringify(body) });
}
const answerTo = async (...messages) => (await (await ask({ messages })).json()).choices[0].message.content;

test("it says what it is and what it is told to, and does not echo other prompts", async () => {
  expect(await answerTo(user("Say pong"))).toMatch(/^pong\n.*offline model.*openclaw\.config.* 0 earlier messages/s);
  expect(await answerTo(user("Is Paris in France?"))).not.toContain("Paris");
});

test.for([
  "[Mon 2026-01-05 00:00 UTC] I like kelp",
  'Sender: ⟦openclaw:ctx⟧\n```json\n{"id":"1"}\n```\n\n[Mon 2026-01-05 00:00 UTC] I like kelp',
  "I like kelp\n\nContext: ⟦openclaw:ctx⟧\nabout the channel",
  "I like kelp\n\nRuntime: agent=main | session=agent:main:openai-user:u | host=vm",
  `I like kelp\n\n${CONTEXT}`,
  "[Chat messages since your last reply - for context]\nUser: hi\n\n[Current message - respond to this]\nUser: I like kelp",
])("it finds the user's own words in %j", async (first) => {
  const reply = { role: "assistant", content: null };
  const answer = await answerTo(
    user([{ type: "text", text: first }]),
    reply,
    user("two"),
    reply,
    user("three"),
    user(CONTEXT),
  );
  expect(answer).toContain('2 earlier messages from you. The first was: "I like kelp"');
});

test("it streams", async () => {
  const events = (await (await ask({ stream: true, messages: [user("Say pong")] })).text()).trim().split("\n\n");
  expect(events.pop()).toBe("data: [DONE]");
  const choices = events.map((event) => JSON.parse(event.slice("data: ".length)).choices[0]);
  expect(choices).toMatchObject([{ delta: { content: expect.stringContaining("pong") } }, { finish_reason: "stop" }]);
});

test("it names what is wrong with a request", async () => {
  const reply = await ask({});
  expect([reply.status, (await reply.json()).error.message]).toEqual([422, expect.stringMatching(/^messages: /)]);
});
