import { z } from "zod";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { hasCode, messageOf } from "../../support/errors.ts";
import { timestamp } from "../../support/words.ts";
import { TelegramError } from "../../telegram/bot-api.ts";
import { oneLine } from "../alerts/outbox.ts";
import { plainMessage } from "../alerts/telegram.ts";
import type { Runtime } from "../runtime.ts";
import { Audit } from "./audit.ts";
import { summaryOf, type Task } from "./task.ts";
import { Tasks } from "./tasks.ts";
import { isOverdue, pass } from "./verdicts.ts";

const MEMORY = "approval-messages";
/** Shorter than the transport's timeout. */
const POLL_SECONDS = 5;
/** A press that came just too late still gets its answer. */
const LISTEN_ON_FOR = MINUTE;
const RETRY_AFTER = 15 * SECOND;

/** By task: its message, and the state that this shows. */
const messagesSchema = z.record(z.string(), z.object({ chat: z.number(), id: z.number(), shows: z.string() }));

const pressSchema = z.object({
  id: z.string(),
  from: z.object({
    id: z.number(),
    username: z
      .string()
      .regex(/^\w{1,64}$/)
      .optional()
      .catch(undefined),
  }),
  data: z.string().default(""),
});
const updatesSchema = z.array(
  z.object({ update_id: z.number(), callback_query: pressSchema.optional().catch(undefined) }),
);

/**
 * Puts each request for approval into the chat of `alerts.telegram`, and takes the presses of its buttons. Only the task's
 * state in the store decides whether a press counts, so a repeated or late one changes nothing.
 */
export class ApprovalButtons {
  readonly #runtime: Runtime;
  readonly #tasks: Tasks;
  readonly #audit: Audit;
  #listenUntil = 0;
  #offset: number | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#tasks = new Tasks(runtime.world);
    this.#audit = new Audit(runtime.world);
  }

  /** Never rejects. Only the leader acts, since Telegram allows a bot one poller. */
  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([
      this.#repeat("show requests for approval", signal, (term) => this.#show(term)),
      this.#repeat("read approvals", signal, (term) => this.#listen(term)),
    ]);
  }

  get #settings() {
    const { telegram } = this.#runtime.world.config.alerts;
    return telegram && telegram.approvers.length > 0 ? telegram : undefined;
  }

  async #repeat(what: string, signal: AbortSignal, work: (term: AbortSignal) => Promise<void>): Promise<void> {
    const runtime = this.#runtime;
    while (!signal.aborted) {
      const { term } = runtime.leadership;
      let pause = SECOND;
      try {
        if (term && runtime.view && this.#settings) await work(AbortSignal.any([term, signal]));
      } catch (error) {
        if (signal.aborted || term?.aborted) continue;
        const hint = error instanceof TelegramError ? ` ${error.hint}` : "";
        const text = `Could not ${what} on Telegram: ${messageOf(error).replace(/\.$/, "")}.${hint} \`creel approve\` still works.`;
        runtime.alert({ key: `telegram:${what}`, level: "error", text });
        pause = (error instanceof TelegramError && error.retryAfter) || RETRY_AFTER;
      }
      await runtime.world.clock.sleep(pause, signal).catch(() => {});
    }
  }

  /** Sends a message for each new request, and keeps it up to date until its task has ended. */
  async #show(signal: AbortSignal): Promise<void> {
    const { memory, bot, world } = this.#runtime;
    const now = world.clock.now();
    const messages = (await memory.read(MEMORY, messagesSchema)) ?? {};
    const waiting = (await this.#tasks.board()).tasks.filter(({ state }) => state === "waiting-for-approval");
    if (waiting.length > 0) this.#listenUntil = now + LISTEN_ON_FOR;

    const chat = this.#settings?.chat;
    for (const task of waiting) {
      if (chat === undefined || messages[task.id]?.chat === chat || isOverdue(task, now)) continue;
      const message = { chat_id: chat, ...messageFor(world.config.name, task) };
      const sent = await bot.call("sendMessage", message, z.object({ message_id: z.number() }), signal);
      messages[task.id] = { chat, id: sent.message_id, shows: task.state };
      await memory.write(MEMORY, messages);
    }

    const decided = Object.entries(messages).filter(([id]) => !waiting.some((task) => task.id === id));
    const known = decided.length > 0 ? await this.#tasks.list() : [];
    for (const [id, message] of decided) {
      const task = known.find((candidate) => candidate.id === id);
      if (task?.state === message.shows) continue;
      const edit = task && { chat_id: message.chat, message_id: message.id, ...messageFor(world.config.name, task) };
      // Telegram refuses to edit a message that somebody has deleted.
      if (edit) await bot.call("editMessageText", edit, z.unknown(), signal).catch(unlessRefused);
      if (task && !task.end) message.shows = task.state;
      else delete messages[id];
      await memory.write(MEMORY, messages);
    }
  }

  async #listen(signal: AbortSignal): Promise<void> {
    const { bot, world } = this.#runtime;
    if (world.clock.now() >= this.#listenUntil && this.#offset === undefined) return;
    const query = { offset: this.#offset, timeout: POLL_SECONDS, allowed_updates: ["callback_query"] };
    const updates = await bot.call("getUpdates", query, updatesSchema, signal);
    // That call confirmed all earlier updates. After a quiet week Telegram's ids start anew, maybe lower.
    this.#offset = undefined;
    for (const { update_id, callback_query: press } of updates) {
      const answer = press && { callback_query_id: press.id, text: await this.#take(press) };
      this.#offset = update_id + 1;
      // Telegram takes no answer to a press that has waited for the controller.
      if (answer) await bot.call("answerCallbackQuery", answer, z.unknown(), signal).catch(unlessRefused);
    }
  }

  /** Gives what the person who pressed is told. */
  async #take({ from, data }: z.infer<typeof pressSchema>): Promise<string> {
    const [, word, id] = /^(approve|deny):([0-9a-f]{8})$/.exec(data) ?? [];
    if (!id) return "This is not one of Creel's buttons.";
    const verdict = word === "approve" ? "approve" : "deny";
    const actor = `telegram:${from.id}${from.username ? ` (@${from.username})` : ""}`;
    if (!this.#settings?.approvers.includes(from.id)) {
      const entry = { actor, target: this.#runtime.world.config.name, reason: `${verdict} task ${id}` };
      await this.#audit.recordFruitless({ ...entry, outcome: "refused", detail: "not in alerts.telegram.approvers" });
      return `You are not an approver. Your id is ${from.id}.`;
    }
    try {
      await pass(this.#tasks, verdict, id, actor);
      return verdict === "approve" ? "Approved." : "Denied.";
    } catch (error) {
      if (hasCode(error, "too_late", "unknown_task")) return messageOf(error);
      throw error;
    }
  }
}

function unlessRefused(error: unknown): void {
  if (!hasCode(error, "telegram_refused")) throw error;
}

/** The agent's own words come last and quoted, so that they cannot pose as Creel's. */
function messageFor(fleet: string, task: Task) {
  const { id, asker, order, reason, state } = task;
  const own = `[${fleet}] ${asker.name} asks to ${summaryOf(order)} (task ${id}).\n${standing(task)}\nIts reason:\n`;
  const buttons = [
    { text: "Approve", callback_data: `approve:${id}` },
    { text: "Deny", callback_data: `deny:${id}` },
  ];
  return {
    ...plainMessage(own, oneLine(reason)),
    reply_markup: { inline_keyboard: state === "waiting-for-approval" ? [buttons] : [] },
  };
}

function standing({ state, expiresAt = 0, approvedBy, end }: Task): string {
  if (state === "waiting-for-approval") return `It lapses at ${timestamp(expiresAt)}.`;
  // A failure may quote a host's log, which the agent writes.
  const outcome =
    state === "failed" ? "It failed: see `creel task show`." : oneLine(end?.result.message ?? "It is running.");
  return approvedBy === undefined ? outcome : `${approvedBy} approved it. ${outcome}`;
}
