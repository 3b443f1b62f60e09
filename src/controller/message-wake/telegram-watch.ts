import PQueue from "p-queue";
import { z } from "zod";
import type { Pool } from "../../config/types.ts";
import { type InstanceState, isSleeping } from "../../model/instance.ts";
import { poolNamed } from "../../model/observation.ts";
import { obstacleTo } from "../../plan/message-wakes.ts";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { count } from "../../support/words.ts";
import type { Account } from "../../telegram/accounts.ts";
import { TelegramError } from "../../telegram/bot-api.ts";
import type { Message } from "../../telegram/updates.ts";
import type { Alert, View } from "../controller.ts";
import type { Runtime } from "../runtime.ts";
import { Bots, type SleepingBot } from "./bots.ts";
import { MessageWaker } from "./message-waker.ts";

/** Telegram makes a long poll of a getUpdates that repeats the last within three seconds. */
const SHORTEST_PAUSE = 4 * SECOND;
/** The count of updates stays the same when one expires as another comes. */
const REREAD_AFTER = MINUTE;
const LONGEST_PAUSE = { look: MINUTE, wake: 10 * MINUTE };
const FAILURES_BEFORE_ALERT = 3;
const LOOKS_AT_ONCE = 32;
/** A flood gets this many requests a look. */
const MOST_PAGES = 50;

const webhookInfo = z.object({ pending_update_count: z.number() });
const page = z.array(z.looseObject({ update_id: z.number() }));

/** What is known of one account during one sleep. */
interface Watch {
  busy: boolean;
  dueAt: number;
  failures: { look: number; wake: number };
  /** How many updates there were when none of them was a reason to wake. */
  judged?: { pending: number; at: number };
}

/**
 * Looks at the updates of sleepers' bots, and leaves them for the gateway to take.
 *
 * A gateway that another machine wakes may poll before the view shows it. Telegram ends a poll only for a second
 * request that has to wait, so this never waits, and asks for updates only after getWebhookInfo has counted some.
 */
export class TelegramWatch {
  readonly #runtime: Runtime;
  readonly #bots: Bots;
  readonly #waker: MessageWaker;
  readonly #queue = new PQueue({ concurrency: LOOKS_AT_ONCE });
  /** By instance, and then by account. */
  readonly #sleeps = new Map<string, { asleep: number | undefined; watches: Map<string, Watch> }>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#bots = new Bots(runtime, runtime.transport);
    this.#waker = new MessageWaker(runtime);
  }

  /** Starts the looks that are due, and does not wait for them. `term` ends them. */
  async review({ observation }: View, term: AbortSignal): Promise<void> {
    const { config, clock } = this.#runtime.world;
    const asleep = new Map(observation.instances.map(({ name, marks }) => [name, marks.asleep]));
    for (const [name, sleep] of this.#sleeps) if (asleep.get(name) !== sleep.asleep) this.#sleeps.delete(name);

    for (const instance of observation.instances.filter(isSleeping)) {
      const pool = poolNamed(config, instance.pool);
      if (!pool) continue;
      for (const account of await this.#bots.accountsOf(pool, instance.name)) {
        if (account.webhook || obstacleTo(pool, account)) continue;
        const watch = this.#watchOf(instance, account);
        if (watch.busy || clock.now() < watch.dueAt) continue;
        watch.busy = true;
        void this.#attend(pool, instance, account, watch, AbortSignal.any([term, this.#runtime.signal]));
      }
    }
  }

  #watchOf({ name, marks }: InstanceState, { id }: Account): Watch {
    const sleep = this.#sleeps.get(name) ?? { asleep: marks.asleep, watches: new Map<string, Watch>() };
    const watch = sleep.watches.get(id) ?? { busy: false, dueAt: 0, failures: { look: 0, wake: 0 } };
    this.#sleeps.set(name, sleep);
    sleep.watches.set(id, watch);
    return watch;
  }

  /** It never rejects. */
  async #attend(pool: Pool, instance: InstanceState, account: Account, watch: Watch, signal: AbortSignal) {
    let stage: keyof Watch["failures"] = "look";
    let pause = SHORTEST_PAUSE;
    try {
      const bot = await this.#bots.open(pool, instance, account);
      const messages = await this.#queue.add(() => this.#look(bot, watch, signal));
      watch.failures.look = 0;
      if (messages.length === 0 || signal.aborted) return;
      if (await this.#waker.declines(bot, messages, signal)) {
        pause = REREAD_AFTER;
        return;
      }
      stage = "wake";
      await this.#waker.wake(bot, messages, signal);
    } catch (error) {
      const failures = ++watch.failures[stage];
      const asked = (error instanceof TelegramError && error.retryAfter) || 0;
      pause = Math.max(asked, Math.min((LONGEST_PAUSE[stage] / 16) * 2 ** failures, LONGEST_PAUSE[stage]));
      // A failed wake has raised its own alert.
      if (stage === "look" && failures >= FAILURES_BEFORE_ALERT && !signal.aborted) {
        this.#alert(instance, "deaf", "error", `A Telegram message cannot wake ${instance.name}. ${messageOf(error)}`);
      }
    } finally {
      watch.dueAt = this.#runtime.world.clock.now() + pause;
      watch.busy = false;
    }
  }

  /** Gives the messages to wake for. */
  async #look(bot: SleepingBot, watch: Watch, signal: AbortSignal): Promise<Message[]> {
    const { instance, api } = bot;
    if (!this.#stillSleeps(instance)) return [];
    const { pending_update_count: pending } = await api.call("getWebhookInfo", {}, webhookInfo, signal);
    const at = this.#runtime.world.clock.now();
    if (pending === 0 || (watch.judged?.pending === pending && at - watch.judged.at < REREAD_AFTER)) return [];

    const { messages, left } = await this.#firstAnswered(bot, pending, signal);
    const unheard = messages.length > 0 ? await this.#waker.unheard(bot, messages) : [];
    if (unheard.length === 0 && left !== undefined) watch.judged = { pending: left, at };
    if (unheard.length === 0 && messages.length > 0) {
      const text = `${instance.name} was woken for a Telegram message and did not take it. The same message will not wake it again.`;
      this.#alert(instance, "untaken", "warning", text);
    }
    return unheard;
  }

  /**
   * Telegram shows only the oldest hundred updates, and those behind them only once these are confirmed, which deletes
   * them. So a page is confirmed if it hides others and the agent would answer none of it. `left` counts what remains,
   * unless the look was cut short.
   */
  async #firstAnswered(bot: SleepingBot, pending: number, signal: AbortSignal) {
    const { instance, api } = bot;
    let offset: number | undefined;
    for (let pages = 0, left = pending; pages < MOST_PAGES && this.#stillSleeps(instance); pages++) {
      const updates = await api.call("getUpdates", { offset, limit: 100, timeout: 0 }, page, signal);
      const messages = await bot.answered(updates, signal);
      const last = updates.at(-1);
      if (messages.length > 0 || !last || updates.length >= left) {
        const text = `${count(pending - left, "Telegram update")} that ${instance.name} would not answer hid newer ones, and were dropped.`;
        if (left < pending) this.#alert(instance, "dropped", "info", text);
        return { messages, left };
      }
      offset = last.update_id + 1;
      left -= updates.length;
    }
    return { messages: [], left: undefined };
  }

  /** False as soon as this controller begins any work on the instance, which is before a gateway can start. */
  #stillSleeps({ name, marks }: InstanceState): boolean {
    const { background, view } = this.#runtime;
    const now = view?.observation.instances.find((each) => each.name === name);
    return !background.taken(name) && now !== undefined && isSleeping(now) && now.marks.asleep === marks.asleep;
  }

  #alert({ name }: InstanceState, matter: string, level: Alert["level"], text: string): void {
    this.#runtime.alert({ key: `message-wake:${name}:${matter}`, level, text });
  }
}
