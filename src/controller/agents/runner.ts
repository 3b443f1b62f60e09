import type { Outcome } from "../../store/store.ts";
import { SECOND } from "../../support/clock.ts";
import { hasCode, messageOf } from "../../support/errors.ts";
import { timestamp } from "../../support/words.ts";
import type { Runtime } from "../runtime.ts";
import { attempt, occupiedBy } from "./attempt.ts";
import { type Ending, resultOf, summaryOf, type Task, targetOf } from "./task.ts";
import { Tasks } from "./tasks.ts";
import { cancelled, isOverdue, LAPSED } from "./verdicts.ts";

/** The other endings are in the history already, as the task's own changes or as somebody's verdict. */
const OUTCOMES: Partial<Record<Task["state"], Outcome>> = { failed: "failed", lapsed: "refused" };

/** While this controller leads, it starts, stops and ends what the store lists, whichever process put it there. */
export class Runner {
  readonly #runtime: Runtime;
  readonly #tasks: Tasks;
  /** By task. An ending stays here until the store has it. */
  readonly #runs = new Map<string, { stop: AbortController; settled: Promise<void>; ending?: Ending }>();

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    this.#tasks = new Tasks(runtime.world);
  }

  /** Never rejects. What the signal interrupts stays `running`, for the next leader to take up. */
  async run(signal: AbortSignal): Promise<void> {
    const runtime = this.#runtime;
    const complain = (error: unknown) =>
      runtime.alert({ key: "controller:tasks", level: "error", text: `Could not run tasks: ${messageOf(error)}` });
    while (!signal.aborted) {
      const { term } = runtime.leadership;
      if (term) await this.#tick([term, signal]).catch(complain);
      await runtime.world.clock.sleep(SECOND, signal).catch(() => {});
    }
    await Promise.all([...this.#runs.values()].map(({ settled }) => settled));
    await this.#saveEndings().catch(complain);
  }

  async #tick(limits: AbortSignal[]): Promise<void> {
    const { world, view } = this.#runtime;
    await this.#saveEndings();
    const { tasks } = await this.#tasks.board();
    const claimed = new Set<string>();
    for (const task of tasks) {
      const { id, state, cancelledBy } = task;
      if (state === "waiting-for-approval") await this.#await(task);
      if (state !== "running") continue;
      // Tasks that need the same pool or instance go in the order in which they were asked for.
      const keys = occupiedBy(world.config, task.order);
      const next = keys.every((key) => !claimed.has(key));
      for (const key of keys) claimed.add(key);
      const run = this.#runs.get(id);
      if (cancelledBy && run) run.stop.abort(new Error(`${cancelledBy} cancelled the task.`));
      else if (cancelledBy) await this.#tasks.change(id, () => cancelled(cancelledBy, true));
      else if (!run && next && view && !view.outage) this.#start(task, limits);
    }
    await this.#file(tasks.filter(({ end }) => end));
  }

  async #await(task: Task): Promise<void> {
    const { id, asker, order, reason, expiresAt = 0 } = task;
    const now = this.#tasks.clock.now();
    if (isOverdue(task, now)) {
      await this.#tasks.change(id, (current) => (isOverdue(current, now) ? LAPSED : undefined));
      return;
    }
    // The agent's own words come last, so that they can neither pose as the request nor push it out of the message.
    const text = `${asker.name} asks to ${summaryOf(order)}. Run \`creel approve ${id}\` by ${timestamp(expiresAt)}. Its reason: ${reason}`;
    this.#runtime.alert({ key: `approval:${id}`, level: "warning", text, asksApproval: true });
  }

  #start(task: Task, limits: AbortSignal[]): void {
    const stop = new AbortController();
    const end = (ending: Ending) => void this.#runs.set(task.id, { stop, settled, ending });
    const settled: Promise<void> = attempt(this.#runtime, task, AbortSignal.any([...limits, stop.signal])).then(
      (message) => end({ state: "done", result: { message } }),
      (error: unknown) => {
        if ([...limits, stop.signal].some(({ aborted }) => aborted)) this.#runs.delete(task.id);
        else end({ state: hasCode(error, "not_granted") ? "denied" : "failed", result: resultOf(error) });
      },
    );
    this.#runs.set(task.id, { stop, settled });
  }

  async #saveEndings(): Promise<void> {
    for (const [id, { ending }] of this.#runs) {
      if (!ending) continue;
      await this.#tasks.change(id, () => ending);
      this.#runs.delete(id);
    }
  }

  async #file(ended: readonly Task[]): Promise<void> {
    if (ended.length === 0) return;
    for (const { id, state, asker, order, end } of ended) {
      const outcome = end?.result.code === "not_granted" ? "refused" : OUTCOMES[state];
      if (!outcome || !end) continue;
      const entry = { actor: asker.name, action: "task", target: targetOf(order), outcome, detail: end.result.message };
      await this.#tasks.store.record({ ...entry, at: end.at, reason: `task ${id}: ${summaryOf(order)}` });
    }
    await this.#tasks.file(ended);
  }
}
