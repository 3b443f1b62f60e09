import PQueue from "p-queue";
import { type Clock, SECOND } from "../../support/clock.ts";
import type { HttpRequest } from "../http/handler.ts";
import { type Actions, LONGEST_ACTION } from "./actions.ts";
import type { Api } from "./api.ts";
import { because, isUncertain } from "./errors.ts";
import { type Action, type Kind, one, Started, type Wire } from "./wire.ts";

const MOST_UNCERTAIN = 4;
const PAUSE = 5 * SECOND;

interface Write {
  /** What it acts on, for messages. */
  subject: string;
  path: string;
  body?: unknown;
  signal: AbortSignal;
}

export interface Creation<K extends Kind> {
  resource: Wire<K>;
  actions: Action[];
}

/** Writes to an API that has no idempotency keys and locks a resource while an action runs on it. */
export class Writer {
  readonly #api: Api;
  readonly #actions: Actions;
  readonly #clock: Clock;
  readonly #queues = new Map<string, PQueue>();

  constructor(api: Api, actions: Actions, clock: Clock) {
    this.#api = api;
    this.#actions = actions;
    this.#clock = clock;
  }

  /** Runs the work for one key in order of arrival, so that this process does not lock itself out. */
  inTurn<T>(key: string, signal: AbortSignal, work: () => Promise<T>): Promise<T> {
    const queue = this.#queues.get(key) ?? new PQueue({ concurrency: 1 }).on("idle", () => this.#queues.delete(key));
    this.#queues.set(key, queue);
    return queue.add(work, { signal: AbortSignal.any([signal]) });
  }

  /** POSTs a new resource. `look` finds it if the reply was lost. The caller waits for the actions. */
  create<K extends Kind>(
    kind: K,
    { path, body, signal }: Omit<Write, "subject">,
    look: () => Promise<Wire<K> | undefined>,
  ): Promise<Creation<K>> {
    const send = async () => {
      const read = await this.#api.call({ method: "POST", path, body, signal });
      return { resource: read(one(kind)), actions: read(Started) };
    };
    return this.#once(send, signal, async () => {
      const resource = await look();
      return resource && { resource, actions: [] };
    });
  }

  /**
   * POSTs an action and waits for its end. If the reply was lost, `look` gives the actions still to wait for,
   * or says whether the effect is there. Without it the action must be harmless to repeat.
   */
  async act({ subject, ...request }: Write, look?: () => Promise<Action[] | boolean>): Promise<void> {
    const started = await this.#once(
      () => this.#start({ method: "POST", ...request }),
      request.signal,
      async () => {
        const found = await look?.();
        return found === true ? [] : found || undefined;
      },
    );
    await this.#actions.finish(subject, started, request.signal);
  }

  /** A PUT or DELETE. What is gone needs no deleting. */
  async change(method: "PUT" | "DELETE", { subject, ...request }: Write): Promise<void> {
    const send = () =>
      this.#start({ method, ...request }).catch((error: unknown) => {
        if (method === "DELETE" && because(error, "not_found")) return [];
        throw error;
      });
    await this.#actions.finish(subject, await this.#once(send, request.signal), request.signal);
  }

  async #start(request: HttpRequest): Promise<Action[]> {
    return (await this.#api.call(request))(Started);
  }

  /** Sends until the write is accepted. Once an attempt may have arrived, it looks before each further one. */
  async #once<T>(send: () => Promise<T>, signal: AbortSignal, look?: () => Promise<T | undefined>): Promise<T> {
    const began = this.#clock.now();
    for (let uncertain = 0; ; ) {
      let failure: unknown;
      try {
        return await send();
      } catch (error) {
        failure = error;
      }
      const waited = this.#clock.now() - began;
      const locked = because(failure, "locked") && waited < LONGEST_ACTION;
      if (isUncertain(failure)) uncertain++;
      else if (!locked && uncertain === 0) throw failure;

      await this.#clock.sleep(Math.min(PAUSE + waited / 4, 6 * PAUSE), signal);
      const found = uncertain > 0 ? await look?.() : undefined;
      if (found) return found;
      if (!locked && (!isUncertain(failure) || uncertain >= MOST_UNCERTAIN)) throw failure;
    }
  }
}
