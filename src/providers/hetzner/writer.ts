import type { Clock } from "../../support/clock.ts";
import type { HttpRequest } from "../http/handler.ts";
import { because, Writes } from "../writes.ts";
import type { Actions } from "./actions.ts";
import type { Api } from "./api.ts";
import { type Action, type Kind, one, Started, type Wire } from "./wire.ts";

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

/** Writes, and waits for the actions that they start. */
export class Writer extends Writes {
  readonly #api: Api;
  readonly #actions: Actions;

  constructor(api: Api, actions: Actions, clock: Clock) {
    super(clock);
    this.#api = api;
    this.#actions = actions;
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
    return this.once(send, signal, async () => {
      const resource = await look();
      return resource && { resource, actions: [] };
    });
  }

  /**
   * POSTs an action and waits for its end. If the reply was lost, `look` gives the actions still to wait for,
   * or says whether the effect is there. Without it the action must be harmless to repeat.
   */
  async act({ subject, ...request }: Write, look?: () => Promise<Action[] | boolean>): Promise<void> {
    const started = await this.once(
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
    await this.#actions.finish(subject, await this.once(send, request.signal), request.signal);
  }

  async #start(request: HttpRequest): Promise<Action[]> {
    return (await this.#api.call(request))(Started);
  }
}
