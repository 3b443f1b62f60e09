import { inspect } from "node:util";
import { expect, test } from "vitest";
import { z } from "zod";
import { undiciTransport } from "../../src/providers/http/transport.ts";
import { Secret } from "../../src/support/secret.ts";
import { BotApi } from "../../src/telegram/bot-api.ts";
import { BOT_TOKEN, NEXT_BOT_TOKEN, startTelegram } from "../support/telegram.ts";

const { signal } = new AbortController();
const getMe = ({ url, token = BOT_TOKEN, transport = undiciTransport(), stop = signal }) =>
  new BotApi({ token: new Secret(token), url }, transport).call("getMe", {}, z.object({ id: z.number() }), stop);
const answering = (status, text) => async () => ({ status, headers: {}, text });
const refusing = (error_code, more = {}) => answering(error_code, JSON.stringify({ ok: false, error_code, ...more }));

test("a call gives its result, and a wrong token is told from a server that is down", async () => {
  await using telegram = await startTelegram();
  const url = `${telegram.url}/`;
  expect(await getMe({ url })).toEqual({ id: 7000000001 });
  await expect(getMe({ url, token: NEXT_BOT_TOKEN })).rejects.toMatchObject({ fault: "unauthorized" });
  await telegram.refuse();
  const error = await getMe({ url }).catch((thrown) => thrown);
  expect(error.fault).toBe("unreachable");
  expect(inspect(error)).not.toContain(BOT_TOKEN.split(":")[1]);
});

test.each([
  ["a flood", refusing(429, { parameters: { retry_after: 7 } }), { fault: "rate_limited", retryAfter: 7000 }],
  ["a second poller", refusing(409), { fault: "conflict" }],
  ["a blocked bot", refusing(403, { description: `no ${BOT_TOKEN}` }), { fault: "refused" }],
  ["a proxy's page", answering(502, `<p>/bot${BOT_TOKEN}/getMe`), { fault: "unreachable" }],
  ["a result of another shape", answering(200, '{"ok":true,"result":[]}'), { fault: "unreachable" }],
])("%s is an error without the token", async (_name, transport, expected) => {
  const error = await getMe({ url: "http://127.0.0.1", transport }).catch((thrown) => thrown);
  expect(error).toMatchObject(expected);
  expect(inspect(error)).not.toContain(BOT_TOKEN.split(":")[1]);
});

test("a token that would change the URL is never sent", async () => {
  await using telegram = await startTelegram();
  await expect(getMe({ url: telegram.url, token: `${BOT_TOKEN}/logOut?` })).rejects.toThrow("not of the form");
  expect(telegram.calls).toEqual([]);
});

test("an aborted call throws the signal's reason", async () => {
  await using telegram = await startTelegram();
  await expect(getMe({ url: telegram.url, stop: AbortSignal.abort(new Error("deposed")) })).rejects.toThrow("deposed");
});

test("the local Bot API keeps Telegram's rules for offsets, limits and a second poller", async () => {
  await using telegram = await startTelegram();
  const api = new BotApi({ token: new Secret(BOT_TOKEN), url: telegram.url }, undiciTransport());
  const ids = (params) => api.call("getUpdates", params, z.array(z.any().transform((each) => each.update_id)), signal);
  for (let n = 0; n < 150; n++) telegram.send("Hello");
  expect([(await ids({ limit: 500 })).length, await ids({ limit: 2 }), telegram.pending()]).toEqual([100, [1, 2], 150]);
  expect([await ids({ offset: 101, limit: 1 }), telegram.pending()]).toEqual([[101], 50]);
  expect([await ids({ offset: -1 }), telegram.pending()]).toEqual([[150], 1]);

  const first = ids({ offset: 151, timeout: 20 }).catch(({ fault }) => fault);
  await expect.poll(() => telegram.pollingWith(), { timeout: 30_000 }).toBe(BOT_TOKEN);
  const second = ids({ offset: 151, timeout: 20 });
  expect(await first).toBe("conflict");
  telegram.send("Again");
  expect(await second).toEqual([151]);
});
