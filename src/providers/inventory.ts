import { isDeepStrictEqual } from "node:util";
import { type Clock, MINUTE, SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { Watch } from "./watch.ts";

type Id = number | string;

/** Reads one fleet's resources of one kind. Neither function gives what is not the fleet's. */
export interface Source<T> {
  /** The provider's name, for messages. */
  service: string;
  fleet: string;
  clock: Clock;
  pageSize: number;
  list(signal: AbortSignal, options?: { fresh: boolean }): Promise<T[]>;
  get(id: Id, signal: AbortSignal): Promise<T | undefined>;
}

/** How long a list may go on showing what has changed. */
export const LIST_LAG = MINUTE;

/** Lists that never contradict what this process has read or written, though the provider's own may lag. */
export class Inventory<T extends { id: Id }> {
  readonly #source: Source<T>;
  readonly #watch: Watch<T>;
  /** A list may lag behind a creation or skip an item between pages, so these are gone only once a GET says so. */
  readonly #expected = new Set<string>();
  /** What was lately read by id or written. A list that differs from it may be the older of the two. */
  readonly #recent = new Map<string, { item: T | undefined; at: number }>();
  #lastListed: ReadonlyMap<string, T> = new Map();

  constructor(source: Source<T>) {
    this.#source = source;
    const list = (signal: AbortSignal) => this.list(signal, { fresh: true });
    this.#watch = new Watch({ clock: source.clock, list, fastest: 3 * SECOND, pageSize: source.pageSize });
  }

  expect(id: Id): void {
    this.#expected.add(String(id));
  }

  /** Notes what a read or a write has shown the resource to be. */
  saw(id: Id, item: T | undefined): void {
    this.#recent.set(String(id), { item, at: this.#source.clock.now() });
    if (item) this.expect(id);
    else this.#expected.delete(String(id));
  }

  async list(signal: AbortSignal, options?: { fresh: boolean }): Promise<T[]> {
    const listed = new Map((await this.#source.list(signal, options)).map((item) => [String(item.id), item]));
    this.#lastListed = listed;
    for (const [id, { at }] of this.#recent) if (this.#source.clock.now() > at + LIST_LAG) this.#recent.delete(id);
    for (const id of listed.keys()) this.expect(id);
    const current = async (id: string) => {
      const [item, recent] = [listed.get(id), this.#recent.get(id)];
      return item && (!recent || isDeepStrictEqual(item, recent.item)) ? item : this.get(id, signal);
    };
    const items = await Promise.all([...new Set([...listed.keys(), ...this.#expected])].map(current));
    return items.filter((item) => item !== undefined);
  }

  /** Undefined if it is gone or not ours. */
  async get(id: Id, signal: AbortSignal): Promise<T | undefined> {
    const found = await this.#source.get(id, signal);
    this.saw(id, found);
    return found;
  }

  async require({ id, name }: { id: Id; name: string }, signal: AbortSignal): Promise<T> {
    return (await this.get(id, signal)) ?? this.gone(name);
  }

  gone(name: string): never {
    const { service, fleet } = this.#source;
    throw new CreelError("not_found", `${name} is gone from ${service}, or is not part of the fleet ${fleet}.`, {
      hint: "Run `creel plan` to see what is there.",
    });
  }

  /** Waits until the provider's own list has it. Another process then finds it, and this one finds every earlier order. */
  async untilListed(id: Id, signal: AbortSignal): Promise<void> {
    const isListed = () => this.#lastListed.has(String(id));
    if (!isListed()) await this.list(signal);
    if (!isListed()) await this.#watch.until({ signal, timeout: LIST_LAG }, isListed);
  }

  /** Waits until it is `ready` or gone, or time is up, and gives it as last seen. All waiters share one poll. */
  async until(
    id: Id,
    ready: (item: T) => boolean,
    { signal, timeout = 15 * MINUTE }: { signal: AbortSignal; timeout?: number },
  ): Promise<T | undefined> {
    let last = await this.get(id, signal);
    if (!last || ready(last)) return last;
    await this.#watch.until({ signal, timeout }, (items) => {
      last = items.find((item) => String(item.id) === String(id));
      return !last || ready(last);
    });
    return last;
  }
}
