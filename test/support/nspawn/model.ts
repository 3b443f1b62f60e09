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

/** The sandbox's offline model, which also answers "Run <<COMMAND>>" with a call to `exec`, and then with its result. */
export async function serveModel() {
  const offline = offlineModel(systemClock);
  const authorizations: unknown[] = [];
  const server = createServer(
    listener(async (request) => {
      authorizations.push(request.headers.authorization);
      const messages: { role: string; content: unknown }[] = JSON.parse(String(request.body) || "{}").messages ?? [];
      const result = messages.findLast(({ role }) => role === "tool");
      const command = /Run <<(.+?)>>/.exec(JSON.stringify(messages))?.[1];
      if (!command) return offline(request);
      if (result) return stream({ role: "assistant", content: result.content }, "stop");
      const call = { name: "exec", arguments: JSON.stringify({ command, yieldMs: 120_000 }) };
      return stream(
        { role: "assistant", tool_calls: [{ index: 0, id: "call1", type: "function", function: call }] },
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
