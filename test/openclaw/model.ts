import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";

/**
 * A model on loopback that says "pong", or what `answer` makes of the request's body. A test steers it with
 * `behaviour`, which gives a status to fail with, "silent", or a promise to wait for. `requests` holds what it was sent.
 * It reports the tokens in `usage`, if a test sets that.
 */
export async function startModel(answer = (_body) => "pong") {
  const model = { behaviour: undefined, requests: [], url: "", close: () => server.close().closeAllConnections() };
  const server = createServer(async (request, response) => {
    const body = await text(request).catch(() => "");
    // OpenClaw probes a local provider before it runs a cron job.
    if (request.method !== "POST") return response.end("{}");
    model.requests.push({ body, key: request.headers.authorization });
    const behaviour = await model.behaviour?.();
    if (typeof behaviour === "number") {
      response.writeHead(behaviour, { "content-type": "application/json" });
      return response.end(JSON.stringify({ error: { message: "the model says no" } }));
    }
    const chunk = (choice) => `data: ${JSON.stringify({ choices: [{ index: 0, delta: {}, ...choice }] })}\n\n`;
    const delta = { role: "assistant", content: behaviour === "silent" ? "" : answer(body) };
    const usage = model.usage ? `data: ${JSON.stringify({ choices: [], usage: model.usage })}\n\n` : "";
    response.writeHead(200, { "content-type": "text/event-stream" });
    return response.end(`${chunk({ delta })}${chunk({ finish_reason: "stop" })}${usage}data: [DONE]\n\n`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  model.url = `http://127.0.0.1:${server.address().port}/v1`;
  return model;
}
