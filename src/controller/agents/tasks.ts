import { z } from "zod";
import { parseDocument } from "../../store/document.ts";
import type { Store } from "../../store/store.ts";
import type { Clock } from "../../support/clock.ts";
import { usageError } from "../../support/errors.ts";
import { HttpError } from "../http/errors.ts";
import { type Ending, isFrom, type Task, taskSchema } from "./task.ts";

const FORMAT = 1;
const BOARD = ["tasks", "board"] as const;
const ARCHIVE = "ended-tasks";
const MOST_OPEN = 200;
const MOST_OPEN_EACH = 10;
const MOST_ENDED = 1000;

const boardSchema = z.object({ lastEvent: z.number(), tasks: z.array(taskSchema) });
type Board = z.infer<typeof boardSchema>;

/**
 * The fleet's tasks, for any number of processes. Open ones share one small document, the board, so that a change of
 * state and its event's id are one atomic write. The leader then files the ended ones, a document each.
 */
export class Tasks {
  readonly store: Store;
  readonly clock: Clock;
  #ended: { lastEvent: number; tasks: Task[] } | undefined;

  constructor({ store, clock }: { store: Store; clock: Clock }) {
    this.store = store;
    this.clock = clock;
  }

  /** The open tasks and those not yet filed, oldest first. */
  async board(): Promise<Board> {
    return boardOf(await this.store.get(...BOARD));
  }

  /** `ended` holds every kept task that ended by `lastEvent`, in the order of their events. */
  async read(): Promise<{ open: Task[]; ended: Task[]; lastEvent: number }> {
    // The board comes first: a task that leaves it meanwhile is in the archive by then.
    const { tasks, lastEvent } = await this.board();
    let known = this.#ended;
    if (known?.lastEvent !== lastEvent) {
      const byId = new Map([...(await this.#filed()), ...tasks].map((task) => [task.id, task]));
      const ended = [...byId.values()].filter(({ end }) => end && end.event <= lastEvent).sort(byEvent);
      known = { lastEvent, tasks: ended };
      this.#ended = known;
    }
    return { open: tasks.filter(({ end }) => !end), ended: known.tasks, lastEvent };
  }

  /** Open tasks first, and within each kind the newest. */
  async list(): Promise<Task[]> {
    const { open, ended } = await this.read();
    return [...ended, ...open].reverse();
  }

  async get(id: string, visible: (task: Task) => boolean = () => true): Promise<Task> {
    const task = (await this.list()).find((candidate) => candidate.id === id);
    if (task && visible(task)) return task;
    const message = `There is no task ${JSON.stringify(id.slice(0, 40))}.`;
    throw usageError("unknown_task", message, "List the tasks to see their ids.");
  }

  /** The open task that this request repeats. */
  async twinOf(request: Pick<Task, "asker" | "gist">): Promise<Task | undefined> {
    return twinIn(await this.board(), request);
  }

  /** Gives the task, or its twin if that came first. */
  add(task: Task): Promise<Task> {
    return this.#edit((board) => {
      const twin = twinIn(board, task);
      if (twin) return twin;
      const own = board.tasks.filter((other) => !other.end && isFrom(other, task.asker));
      // Agents must not be able to fill the board against an operator.
      const full = task.asker.kind !== "operator" && board.tasks.length >= MOST_OPEN;
      if (full || own.length >= MOST_OPEN_EACH) {
        const message = full
          ? `The fleet has ${MOST_OPEN} open tasks.`
          : `${task.asker.name} has ${own.length} open tasks.`;
        throw new HttpError(429, "too_many_tasks", message, "Wait for one to end, or cancel one.");
      }
      board.tasks.push(task);
      return task;
    });
  }

  /** Atomically amends or ends a task. Gives undefined if it is not open, or if `change` does. */
  change(id: string, change: (task: Task) => Task | Ending | undefined): Promise<Task | undefined> {
    return this.#edit((board) => {
      const task = board.tasks.find((candidate) => candidate.id === id && !candidate.end);
      const next = task && change(task);
      if (!task || !next) return undefined;
      if ("id" in next) return Object.assign(task, next);
      const at = this.clock.now();
      // Ids follow the clock, so that a client's cursor is still behind them after the store was lost.
      board.lastEvent = Math.max(board.lastEvent + 1, at);
      return Object.assign(task, { state: next.state, end: { at, event: board.lastEvent, result: next.result } });
    });
  }

  /** Takes ended tasks off the board. Beyond the limit, whoever has the most loses their oldest. */
  async file(ended: readonly Task[]): Promise<void> {
    for (const task of ended) await this.store.put(ARCHIVE, task.id, { format: FORMAT, ...task });
    await this.#edit((board) => {
      board.tasks = board.tasks.filter((task) => !ended.some(({ id }) => id === task.id));
    });
    const filed = (await this.#filed()).sort(byEvent);
    const piles = [...Map.groupBy(filed, ({ asker }) => asker.name).values()];
    for (let excess = filed.length - MOST_ENDED; excess > 0; excess--) {
      const oldest = piles.reduce((tallest, pile) => (pile.length > tallest.length ? pile : tallest)).shift();
      if (oldest) await this.store.delete(ARCHIVE, oldest.id);
    }
  }

  async #filed(): Promise<Task[]> {
    return [...(await this.store.all(ARCHIVE)).values()].map((document) => parse(taskSchema, document));
  }

  async #edit<T>(edit: (board: Board) => T): Promise<T> {
    const { promise, resolve } = Promise.withResolvers<T>();
    await this.store.update(...BOARD, (current) => {
      const board = boardOf(current);
      resolve(edit(board));
      return { format: FORMAT, ...board };
    });
    return promise;
  }
}

function twinIn({ tasks }: Board, { asker, gist }: Pick<Task, "asker" | "gist">): Task | undefined {
  return tasks.find((task) => !task.end && !task.cancelledBy && task.gist === gist && isFrom(task, asker));
}

function byEvent(a: Task, b: Task): number {
  return (a.end?.event ?? 0) - (b.end?.event ?? 0);
}

function boardOf(document: unknown): Board {
  return document === undefined ? { lastEvent: 0, tasks: [] } : parse(boardSchema, document);
}

function parse<T>(schema: z.ZodType<T>, document: unknown): T {
  return parseDocument("The list of tasks", FORMAT, schema, document);
}
