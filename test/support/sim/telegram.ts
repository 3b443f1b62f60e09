import { onTestFinished } from "vitest";
import { SECOND } from "../../../src/support/clock.ts";
import { BOT_TOKEN, messageUpdate, takeUpdates } from "../telegram.ts";

export const API_ROOT = "http://telegram.invalid";

/**
 * One bot in memory, polled by the gateway of the instance `word`. Like OpenClaw, that gateway queues an update on its
 * disk, confirms it with its next poll, and answers what is queued unless it is suspended. It answers everybody.
 */
export function simulateTelegram(sim, word) {
  let lastId = 0;
  let over = false;
  const bot = {
    updates: [],
    /** The controllers' calls, as `{ actor, method, params, gatewayRuns }`. */
    calls: [],
    /** What the controllers sent, as `[chat, text]`. */
    notices: [],
    /** The texts that the gateway answered. */
    answered: [],
    /** Whether the gateway confirms what it took. */
    confirms: true,
    /** The Bot API's reply to every controller, while it is set. */
    refusal: undefined,

    send(text, options = {}) {
      bot.updates.push(messageUpdate(++lastId, text, options));
    },

    pair(...senders) {
      const { disk } = sim.machine(word);
      const paired = senders.map((sender) => ({ account: "default", sender: String(sender) }));
      disk.telegram = { ...disk.telegram, paired };
    },

    /** One poll of the gateway's. */
    poll() {
      const machine = sim.machine(word);
      if (!machine?.ready) return;
      const { paired, queued, last = 0 } = machine.disk.telegram;
      const offset = bot.confirms ? last + 1 : 0;
      const fresh = takeUpdates(bot, { offset }).filter(({ update_id }) => update_id > last);
      const waiting = [...queued, ...fresh.map((update) => ({ account: "default", update }))];
      for (const { update } of machine.suspended ? [] : waiting.splice(0)) {
        machine.hear(update.message.text);
        bot.answered.push(update.message.text);
      }
      machine.disk.telegram = { paired, queued: waiting, last: fresh.at(-1)?.update_id ?? last };
      if (bot.confirms && fresh.length > 0) bot.poll();
    },

    stop() {
      over = true;
    },

    serves: (url) => url.origin === API_ROOT,

    call(actor, url, params, signal) {
      const [, token, method] = /^\/bot(.*)\/(\w+)$/.exec(url.pathname);
      return actor.step({ kind: "telegram", what: method, writes: false }, signal, () => {
        bot.calls.push({ actor: actor.name, method, params, gatewayRuns: Boolean(sim.machine(word)?.process) });
        const refusal = token === BOT_TOKEN ? bot.refusal : { error_code: 401, description: "Unauthorized" };
        const reply = refusal ? { ok: false, ...refusal } : { ok: true, result: METHODS[method](params) };
        return { status: refusal?.error_code ?? 200, headers: {}, text: JSON.stringify(reply) };
      });
    },
  };
  const METHODS = {
    getMe: () => ({ username: "acme_bot" }),
    getWebhookInfo: () => ({ url: "", pending_update_count: bot.updates.length }),
    getUpdates: (params) => takeUpdates(bot, params),
    sendMessage: ({ chat_id, text }) => bot.notices.push([chat_id, text]),
  };

  onTestFinished(bot.stop);
  void (async () => {
    for (; !over; await sim.clock.sleep(SECOND)) bot.poll();
  })();
  sim.telegram = bot;
  return bot;
}
