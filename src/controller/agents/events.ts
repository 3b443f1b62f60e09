import type { SSEStreamingApi } from "hono/streaming";
import { SECOND } from "../../support/clock.ts";
import { type Task, viewTask } from "./task.ts";
import type { Tasks } from "./tasks.ts";

const HEARTBEAT = 15 * SECOND;
const STREAMS_EACH = 16;

interface Subscriber {
  name: string;
  /** The id of the last event that it has. Without one it starts from now. */
  after: number | undefined;
  visible(task: Task): boolean;
  stillAuthorised(): Promise<boolean>;
}

/** Streams ended tasks. They come from the store, so it does not matter which process ended them, or when. */
export class Events {
  readonly #tasks: Tasks;
  readonly #signal: AbortSignal;
  readonly #streams = new Map<string, Set<SSEStreamingApi>>();
  #next: ReturnType<Tasks["read"]> | undefined;

  constructor(tasks: Tasks, signal: AbortSignal) {
    this.#tasks = tasks;
    this.#signal = signal;
  }

  /** Goes on until the client leaves or loses its token. It rejects at shutdown, and when the store fails. */
  async stream(out: SSEStreamingApi, { name, after, visible, stillAuthorised }: Subscriber): Promise<void> {
    using _place = this.#admit(name, out);
    const { clock } = this.#tasks;
    let { ended, lastEvent } = await this.#tasks.read();
    let cursor = Math.min(after ?? lastEvent, lastEvent);
    // Gives a cursor to a client that has had no event yet.
    await out.writeSSE({ event: "ready", id: String(cursor), data: "{}" });
    for (let heardAt = clock.now(); !out.aborted; { ended, lastEvent } = await this.#poll()) {
      const news = lastEvent > cursor ? ended.filter((task) => (task.end?.event ?? 0) > cursor && visible(task)) : [];
      cursor = Math.max(cursor, lastEvent);
      if (news.length === 0 && clock.now() - heardAt < HEARTBEAT) continue;
      if (!(await stillAuthorised())) return;
      for (const task of news) {
        await out.writeSSE({ event: "task", id: String(task.end?.event), data: JSON.stringify(viewTask(task)) });
      }
      if (news.length === 0) await out.write(": alive\n\n");
      heardAt = clock.now();
    }
  }

  /** A caller's oldest stream gives way, so that those whose client has vanished cannot lock it out. */
  #admit(name: string, out: SSEStreamingApi): Disposable {
    const own = this.#streams.get(name) ?? new Set();
    this.#streams.set(name, own.add(out));
    const [oldest] = own;
    if (oldest && own.size > STREAMS_EACH && own.delete(oldest)) oldest.abort();
    return { [Symbol.dispose]: () => own.delete(out) };
  }

  /** One read a second, however many streams there are. */
  #poll(): ReturnType<Tasks["read"]> {
    this.#next ??= this.#tasks.clock
      .sleep(SECOND, this.#signal)
      .then(() => this.#tasks.read())
      .finally(() => {
        this.#next = undefined;
      });
    return this.#next;
  }
}
