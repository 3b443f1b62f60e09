import { EventEmitter, once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";

export const BOT_TOKEN = "7000000001:first-token-of-the-local-test-bot-AAA";
export const NEXT_BOT_TOKEN = "7000000001:second-token-of-the-local-test-bot-B";

const CONFLICT = "Conflict: terminated by other getUpdates request; make sure that only one bot instance is running";
const HAS_WEBHOOK =
  "Conflict: can't use getUpdates method while webhook is active; use deleteWebhook to delete the webhook first";
const refusal = (error_code, description) => ({ ok: false, error_code, description });
const success = (result) => ({ ok: true, result });
const now = () => Math.floor(Date.now() / 1000);

/**
 * What getUpdates gives of a bot's queue. An offset confirms, and so deletes, all updates before it, and a negative one
 * counts from the end. No more than a hundred are given.
 */
export function takeUpdates(bot, { offset = 0, limit = 100 }) {
  const from = Number(offset);
  bot.updates = from < 0 ? bot.updates.slice(from) : bot.updates.filter(({ update_id }) => update_id >= from);
  return bot.updates.slice(0, Math.min(Math.max(Number(limit), 1), 100));
}

/** A user's message, in private unless `chat` is a group's negative id. */
export function messageUpdate(id, text, { from = 1001, chat = from, date = now(), ...more } = {}) {
  const person = { id: from, first_name: `User ${from}`, username: `user${from}` };
  const command = /^\/\w+/.exec(text)?.[0];
  const entities = command && [{ type: "bot_command", offset: 0, length: command.length }];
  const place = chat < 0 ? { id: chat, type: "supergroup", title: "A group" } : { ...person, type: "private" };
  const message = { message_id: id, date, from: { ...person, is_bot: false }, chat: place, text, entities, ...more };
  return { update_id: id, message };
}

/**
 * Telegram's Bot API on loopback, with as much of it as OpenClaw needs to poll and answer. As at Telegram, the digits
 * before a token's colon name the bot, so tokens that share them share one queue of updates.
 */
export async function startTelegram({ tokens = [BOT_TOKEN] } = {}) {
  const valid = new Set(tokens);
  const bots = new Map();
  const events = new EventEmitter().setMaxListeners(0);
  /** Every call that arrived, as `{ token, method, params }`. */
  const calls = [];
  /** The bots' messages as `{ token, chat, id, text, buttons }`. An edit changes one in place. */
  const sent = [];
  let hanging = false;
  let lastId = 0;

  function botOf(token) {
    const id = Number(token.split(":")[0]);
    const user = { id, is_bot: true, first_name: "Test bot", username: `test_${id}_bot` };
    if (!bots.has(id)) bots.set(id, { user, updates: [], poll: undefined });
    return bots.get(id);
  }

  /** As in Telegram's own server, only a request that has to wait ends the one that waits already. */
  function getUpdates({ token, params }, response) {
    const bot = botOf(token);
    if (bot.webhook) return refusal(409, HAS_WEBHOOK);
    const offset = Number(params.offset ?? 0);
    // A short poll that repeats the last offset within three seconds is made a long one.
    const repeats = bot.asked?.offset === offset && Date.now() - bot.asked.at < 3000;
    const timeout = Math.max(Number(params.timeout ?? 0), repeats ? 3 : 0);
    bot.asked = { offset, at: Date.now() };
    const updates = takeUpdates(bot, params);
    if (updates.length > 0 || timeout === 0) return success(updates);
    bot.poll?.end(refusal(409, CONFLICT));
    return new Promise((resolve) => {
      const timer = setTimeout(() => poll.end(success([])), timeout * 1000);
      const end = (answer) => {
        clearTimeout(timer);
        if (bot.poll === poll) bot.poll = undefined;
        resolve(answer);
      };
      const poll = { token, params, end };
      bot.poll = poll;
      response.on("close", () => end(success([])));
    });
  }

  function setWebhook({ token, method, params: { url, secret_token } }) {
    const bot = botOf(token);
    bot.webhook = method === "setWebhook" && url ? { url, secret: secret_token } : undefined;
    if (bot.webhook) bot.poll?.end(refusal(409, "Conflict: terminated by setWebhook request"));
    void deliver(bot);
    return success(true);
  }

  /** Answers the open long poll, or posts each update to the webhook until that takes it. */
  async function deliver(bot) {
    if (bot.updates.length > 0) bot.poll?.end(success(takeUpdates(bot, { limit: bot.poll.params.limit })));
    if (bot.delivering) return;
    bot.delivering = true;
    while (bot.webhook && bot.updates.length > 0 && server.listening) {
      const [update] = bot.updates;
      const headers = { "content-type": "application/json", "x-telegram-bot-api-secret-token": bot.webhook.secret };
      const request = { method: "POST", headers, body: JSON.stringify(update), signal: AbortSignal.timeout(60_000) };
      const reply = await fetch(bot.webhook.url, request).catch(() => undefined);
      await reply?.body?.cancel();
      if (reply?.ok) bot.updates = bot.updates.filter((each) => each !== update);
      else await new Promise((resolve) => setTimeout(resolve, 1000));
    }
    bot.delivering = false;
  }

  function write({ token, params }) {
    const chat = Number(params.chat_id);
    const edited = sent.find(({ id }) => id === Number(params.message_id));
    const message = edited ?? { token, chat, id: ++lastId };
    message.text = params.text ?? params.caption ?? "";
    const buttons = params.reply_markup?.inline_keyboard?.flat() ?? [];
    if (buttons.length > 0) message.buttons = buttons;
    else delete message.buttons;
    if (!edited) sent.push(message);
    events.emit("change");
    const { id: message_id, text } = message;
    return success({ message_id, date: now(), from: botOf(token).user, chat: { id: chat, type: "private" }, text });
  }

  function answer(call, response) {
    if (!valid.has(call.token)) return refusal(401, "Unauthorized");
    switch (call.method) {
      case "getMe":
        return success(botOf(call.token).user);
      case "getUpdates":
        return getUpdates(call, response);
      case "getWebhookInfo": {
        const { webhook, updates } = botOf(call.token);
        return success({
          url: webhook?.url ?? "",
          has_custom_certificate: false,
          pending_update_count: updates.length,
        });
      }
      case "setWebhook":
      case "deleteWebhook":
        return setWebhook(call);
      case "getChat":
        return success({ id: Number(call.params.chat_id), type: "private" });
      case "getMyCommands":
        return success([]);
      case "sendMessage":
      case "sendPhoto":
      case "sendDocument":
      case "editMessageText":
        return write(call);
      default:
        return success(true);
    }
  }

  const server = createServer(async (request, response) => {
    const url = new URL(request.url, "http://127.0.0.1");
    const [, token, method] = /^\/bot([^/]+)\/(\w+)$/.exec(decodeURIComponent(url.pathname)) ?? [];
    const params = await paramsOf(url, request).catch(() => undefined);
    const call = { token, method, params };
    if (method && params) calls.push(call);
    if (hanging) return;
    const body = method && params ? await answer(call, response) : refusal(404, "Not Found");
    if (hanging) return;
    response.writeHead(body.error_code ?? 200, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  const url = `http://127.0.0.1:${port}`;

  async function close() {
    if (!server.listening) return;
    const closed = once(server.close(), "close");
    server.closeAllConnections();
    await closed;
  }

  return {
    url,
    calls,
    sent,
    close,
    [Symbol.asyncDispose]: close,

    /** The `channels.telegram` block of an OpenClaw config. `botToken` may be a `${NAME}` or a secret reference. */
    config: (settings = {}) => ({ enabled: true, botToken: BOT_TOKEN, apiRoot: url, ...settings }),

    allow: (token) => void valid.add(token),

    revoke(token) {
      valid.delete(token);
      const { poll } = botOf(token);
      if (poll?.token === token) poll.end(refusal(401, "Unauthorized"));
    },

    /** Drops every connection and refuses new ones. */
    refuse: close,

    /** Takes connections and never answers, as when packets are lost. */
    hang() {
      hanging = true;
    },

    /** Ends `refuse` and `hang`. */
    async recover() {
      if (hanging) server.closeAllConnections();
      hanging = false;
      if (!server.listening) await once(server.listen(port, "127.0.0.1"), "listening");
    },

    /** The token of the long poll that is open for this token's bot, if there is one. */
    pollingWith: (token = BOT_TOKEN) => botOf(token).poll?.token,

    /** A user presses a button of a sent message. `answer()` gives what the bot has told that user, once it has. */
    press({ token, chat, id: message_id, buttons }, label, { from = 1001 } = {}) {
      const [bot, id] = [botOf(token), ++lastId];
      const { callback_data: data } = buttons.find(({ text }) => text === label);
      const { from: person, chat: place } = messageUpdate(id, "", { from, chat }).message;
      const message = { message_id, date: now(), chat: place };
      bot.updates.push({
        update_id: id,
        callback_query: { id: `${id}`, from: person, message, chat_instance: "1", data },
      });
      void deliver(bot);
      return { answer: () => calls.find(({ params }) => params.callback_query_id === `${id}`)?.params.text };
    },

    /** How many updates the bot has not confirmed. */
    pending: (token = BOT_TOKEN) => botOf(token).updates.length,

    /**
     * A user writes to the bot in private. `reply(pattern)` gives the text of the first message that the bot sends
     * that user afterwards and that matches.
     */
    send(text, { from = 1001, token = BOT_TOKEN } = {}) {
      const bot = botOf(token);
      const id = ++lastId;
      bot.updates.push(messageUpdate(id, text, { from }));
      void deliver(bot);

      const replies = () => sent.filter((each) => each.id > id && each.chat === from && botOf(each.token) === bot);
      async function reply(pattern = /./, { timeout = 120_000 } = {}) {
        const signal = AbortSignal.timeout(timeout);
        for (;;) {
          const found = replies().find((each) => each.text.match(pattern));
          if (found) return found.text;
          await once(events, "change", { signal }).catch(() => {
            const texts = JSON.stringify(replies().map((each) => each.text));
            throw new Error(`The bot gave no reply to "${text}" that matches ${pattern}. It sent ${texts}.`);
          });
        }
      }
      return { reply };
    },
  };
}

/** The Bot API takes its parameters in the query, as JSON or as a form. */
async function paramsOf(url, request) {
  const body = await buffer(request);
  const query = Object.fromEntries(url.searchParams);
  if (body.length === 0) return query;
  const type = request.headers["content-type"] ?? "";
  if (type.includes("json")) return { ...query, ...JSON.parse(body.toString()) };
  const form = await new Response(body, { headers: { "content-type": type } }).formData();
  return { ...query, ...Object.fromEntries(form) };
}
