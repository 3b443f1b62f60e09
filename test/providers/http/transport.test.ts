import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { decode } from "../../../src/providers/http/reply.ts";
import { baseUrl, undiciTransport } from "../../../src/providers/http/transport.ts";

async function serve(listener, limits = {}) {
  const server = createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const url = new URL(`http://127.0.0.1:${server.address().port}/things`);
  const request = { method: "GET", url, headers: {}, body: undefined, signal: new AbortController().signal };
  const send = async (more = {}) => decode("GET /things", await undiciTransport(limits)({ ...request, ...more }));
  return { server, send };
}

test("sends a body with GET, byte for byte", async () => {
  const { send } = await serve(async (request, response) => response.end(await text(request)));
  expect((await send({ body: '{"tag": "東京"}' })).text).toBe('{"tag": "東京"}');
});

test("follows no redirect", async () => {
  const paths = [];
  const { send } = await serve(({ url }, response) => {
    paths.push(url);
    response.writeHead(307, { location: "/elsewhere" }).end();
  });
  await expect(send()).rejects.toMatchObject({ code: "redirected", message: expect.stringContaining("/elsewhere") });
  expect(paths).toEqual(["/things"]);
});

test.each([
  ["reply_cut_off", (response) => response.destroy()],
  [
    "reply_cut_off",
    (response) => response.writeHead(200, { "content-length": 99 }).write("{", () => response.destroy()),
  ],
  ["reply_cut_off", (response) => response.end('{"servers": [')],
  ["not_json", (response) => response.end("<html><title>Sign in</title></html>")],
  ["reply_too_large", (response) => response.end(JSON.stringify("x".repeat(2000)))],
])("reports %s, with the outcome unknown (%#)", async (code, answer) => {
  const { send } = await serve((_, response) => answer(response), { mostBytes: 1000 });
  await expect(send()).rejects.toMatchObject({ code, sent: true });
});

test("gives up on a silent server", async () => {
  const { send } = await serve(() => {}, { timeout: 50 });
  await expect(send()).rejects.toMatchObject({ code: "timeout", sent: true });
});

test("knows that a refused connection sent nothing", async () => {
  const { send, server } = await serve(() => {});
  await once(server.close(), "close");
  await expect(send()).rejects.toMatchObject({ code: "unreachable", sent: false });
});

test("rejects with the caller's own reason at an abort", async () => {
  const stop = new AbortController();
  const { send } = await serve(() => stop.abort(new Error("enough")));
  await expect(send({ signal: stop.signal })).rejects.toThrow("enough");
});

test("refuses a credential that would break out of its header, without showing it", async () => {
  const { send } = await serve((_, response) => response.end("{}"));
  const error = await send({ headers: { "x-api-key": "first\nsecond" } }).catch((error) => error);
  expect(error.code).toBe("invalid_credentials");
  expect(error.message).not.toContain("second");
});

test.each(["https://api.example/v1", "http://127.0.0.1:1/v1", "http://localhost:1", "http://[::1]:1"])(
  "accepts the URL %s",
  (url) => expect(baseUrl(`${url}/`)).toBe(url),
);

test.each([
  ["http://api.example/v1", "insecure_url"],
  ["http://127.0.0.1.example/v1", "insecure_url"],
  ["api.example", "invalid_url"],
  ["https://me:password@api.example", "invalid_url"],
])("refuses the URL %s", (url, code) => {
  expect(() => baseUrl(url)).toThrow(expect.objectContaining({ code, exitCode: 2 }));
});
