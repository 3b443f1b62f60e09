import { z } from "zod";
import { isPaused } from "../../model/usage.ts";
import { PAUSE_NOTICE } from "../../plugin/spend.ts";
import { DAY } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { shortHash } from "../../support/hash.ts";
import type { Message } from "../../telegram/updates.ts";
import type { Controller } from "../controller.ts";
import { SavedState } from "../saved-state.ts";
import type { SleepingBot } from "./bots.ts";

export const WAKING = "Waking up. This can take a few minutes.";
export const NOT_WAKING = "I cannot wake up right now. Your message will wait for up to a day.";

/** Telegram lets a bot send about thirty messages a second. */
const MOST_NOTICES = 20;
/** Telegram keeps an update for a day, and after a quiet week it may number them anew. */
const UPDATES_LAST = 2 * DAY;

/** The last wake that one account's messages asked for. It names no sender or chat. */
const wakeSchema = z.object({
  /** Which sleep, by the label. */
  asleep: z.number(),
  at: z.number(),
  update: z.number(),
  /** A digest of each notice that was sent, with its chat. */
  told: z.array(z.string()),
});
type Wake = z.infer<typeof wakeSchema>;

/** Wakes an instance for messages, and tells their senders so, once for each sleep. */
export class MessageWaker {
  readonly #controller: Controller;
  readonly #memory: SavedState;
  /** The latest turn at each account's record. It stands in for the store while that is down. */
  readonly #turns = new Map<string, Promise<Wake | undefined>>();

  constructor(controller: Controller) {
    this.#controller = controller;
    this.#memory = new SavedState(controller.world.store, controller);
  }

  /** Those of the messages that have not ended an earlier sleep already. */
  async unheard(bot: SleepingBot, messages: readonly Message[]): Promise<Message[]> {
    const last = await this.#read(bot, this.#turns.get(keyOf(bot)));
    const earlier = last && last.asleep !== bot.instance.marks.asleep && this.#now() - last.at < UPDATES_LAST;
    return messages.filter(({ update }) => !earlier || update > last.update);
  }

  /** Whether the sleeper is paused, and if so tells the senders. Its gateway would only use their messages up. */
  async declines(bot: SleepingBot, messages: readonly Message[], signal: AbortSignal): Promise<boolean> {
    if (!isPaused(bot.instance.marks, this.#now())) return false;
    await this.#tell(bot, messages, PAUSE_NOTICE, signal);
    return true;
  }

  /** Resolves once the instance serves. Nothing is said after `signal` aborts. */
  async wake(bot: SleepingBot, messages: readonly Message[], signal: AbortSignal): Promise<void> {
    const why = { actor: "telegram", reason: "a message came on Telegram" };
    const [woken] = await Promise.allSettled([
      this.#controller.wake(bot.instance.name, why),
      this.#tell(bot, messages, WAKING, signal),
    ]);
    if (woken.status === "fulfilled") return;
    if (!signal.aborted) await this.#tell(bot, messages, NOT_WAKING, signal);
    throw woken.reason;
  }

  /** It never rejects. A notice is sent before it is recorded, so a kill can repeat one and cannot lose one. */
  #tell(bot: SleepingBot, messages: readonly Message[], text: string, signal: AbortSignal): Promise<Wake> {
    const { name, marks } = bot.instance;
    const { asleep = 0 } = marks;
    const warn = (what: string) => (error: unknown) =>
      signal.aborted || this.#controller.log.warn({ instance: name }, `Could not ${what}: ${messageOf(error)}`);

    const take = async (previous: Promise<Wake | undefined> | undefined) => {
      const last = await this.#read(bot, previous);
      const same = last?.asleep === asleep ? last : undefined;
      const told = new Set(same?.told);
      const chats = new Map(messages.map((message) => [shortHash([asleep, message.chat, text]), message]));
      for (const [digest, { chat, topic }] of [...chats].filter(([each]) => !told.has(each)).slice(0, MOST_NOTICES)) {
        const notice = { chat_id: chat, message_thread_id: topic, text, disable_notification: text === WAKING };
        const sending = bot.api.call("sendMessage", notice, z.unknown(), signal);
        await sending.then(() => told.add(digest), warn("tell a sender on Telegram of the wake"));
      }
      const update = Math.max(same?.update ?? 0, ...messages.map((message) => message.update));
      const wake = { asleep, at: this.#now(), update, told: [...told] };
      await this.#memory.write(keyOf(bot), wake).catch(warn("record a wake"));
      return wake;
    };
    const turn = take(this.#turns.get(keyOf(bot)));
    this.#turns.set(keyOf(bot), turn);
    return turn;
  }

  async #read(bot: SleepingBot, turn: Promise<Wake | undefined> | undefined): Promise<Wake | undefined> {
    const own = await turn;
    return (await this.#memory.read(keyOf(bot), wakeSchema).catch(() => undefined)) ?? own;
  }

  #now(): number {
    return this.#controller.world.clock.now();
  }
}

function keyOf({ instance, account }: SleepingBot): string {
  return `message-wake:${instance.name}:${account}`;
}
