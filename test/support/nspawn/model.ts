import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { listener } from "../../../src/sandbox/api/http.ts";
import { MODEL_PATH, offlineModel } from "../../../src/sandbox/model.ts";
import { systemClock } from "../../../src/support/clock.ts";

function stream(delta: object, finish_reason: string) {
  const chunk = { id: "turn", object: "chat.completion.chunk", choices: [{ index: 0, delta, finish_reason }] };
  const body = `data: ${JSON.stringify(chunk)}\n\ndata: [DONE]\n\n`;
  return { status: 200, headers: { "content-type": "text/event-stream" }, body };
}

/** By the verb in a message such as "Run <<COMMAND>>", the tool calls that it asks for. */
const CALLS: Record<string, (subject: string) => [tool: string, input: object][]> = {
  Run: (command) => [["exec", { command, yieldMs: 120_000 }]],
  // OpenClaw offers a plugin's tools through `tool_call`.
  Browse: (targetUrl) => [
    ["tool_call", { id: "browser", args: { action: "open", targetUrl, timeoutMs: 120_000 } }],
    ["tool_call", { id: "browser", args: { action: "snapshot", timeoutMs: 120_000 } }],
  ],
};

/** The sandbox's offline model, which also makes those calls in turn, and then answers with their results. */
export async function serveModel() {
  const offline = offlineModel(systemClock);
  const authorizations: unknown[] = [];
  const server = createServer(
    listener(async (request) => {
      authorizations.push(request.headers.authorization);
      const messages: { role: string; content: unknown }[] = JSON.parse(String(request.body) || "{}").messages ?? [];
      const results = messages.filter(({ role }) => role === "tool").map(({ content }) => content);
      const [, verb = "", subject] = /(Run|Browse) <<(.+?)>>/.exec(JSON.stringify(messages)) ?? [];
      if (!subject) return offline(request);
      const next = CALLS[verb]?.(subject)[results.length];
      if (!next) return stream({ role: "assistant", content: results.join("\n") }, "stop");
      const call = { name: next[0], arguments: JSON.stringify(next[1]) };
      return stream(
        {
          role: "assistant",
          tool_calls: [{ index: 0, id: `call${results.length + 1}`, type: "function", function: call }],
        },
        "tool_calls",
      );
    }),
  ).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}${MODEL_PATH}`,
    authorizations,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}
