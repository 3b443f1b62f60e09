import { type Clock, MINUTE, SECOND } from "../../support/clock.ts";
import { assertFormat, CreelError } from "../../support/errors.ts";
import { LABEL_FORMAT, Label } from "../labels.ts";
import { Watch } from "../watch.ts";
import { type Api, PAGE_SIZE } from "./api.ts";
import type { OwnedKind, Wire } from "./wire.ts";

/** One fleet's resources of one kind. Whatever lacks the fleet's label does not get past it. */
export class Inventory<K extends OwnedKind> {
  readonly #api: Api;
  readonly #kind: K;
  readonly #fleet: string;
  readonly #watch: Watch<Wire<K>>;
  /** A list may lag behind a creation or skip an item between pages, so these are gone only once a GET says so. */
  readonly #expected = new Set<number>();

  constructor(kind: K, { api, fleet, clock }: { api: Api; fleet: string; clock: Clock }) {
    this.#api = api;
    this.#kind = kind;
    this.#fleet = fleet;
    const list = (signal: AbortSignal) => this.list(signal, { fresh: true });
    this.#watch = new Watch({ clock, list, fastest: 3 * SECOND, pageSize: PAGE_SIZE });
  }

  /** Also expects it in every list from now on. */
  claims({ id, labels }: Wire<K>): boolean {
    if (labels[Label.fleet] !== this.#fleet) return false;
    assertFormat(`Hetzner's ${this.#kind}/${id}`, Number(labels[Label.format] ?? LABEL_FORMAT), LABEL_FORMAT);
    this.#expected.add(id);
    return true;
  }

  async list(signal: AbortSignal, options?: { fresh: boolean }): Promise<Wire<K>[]> {
    const filter = {
      label_selector: `${Label.fleet}=${this.#fleet}`,
      ...(this.#kind === "images" && { type: "snapshot" }),
    };
    const listed = (await this.#api.list(this.#kind, filter, signal, options)).filter((item) => this.claims(item));
    const missing = [...this.#expected.difference(new Set(listed.map(({ id }) => id)))];
    const confirmed = await Promise.all(missing.map((id) => this.get(id, signal)));
    return [...listed, ...confirmed.filter((item) => item !== undefined)];
  }

  /** Undefined if it is gone or not ours. */
  async get(id: number | string, signal: AbortSignal): Promise<Wire<K> | undefined> {
    const found = await this.#api.get(this.#kind, id, signal);
    if (found && this.claims(found)) return found;
    this.#expected.delete(Number(id));
    return undefined;
  }

  async require({ id, name }: { id: number | string; name: string }, signal: AbortSignal): Promise<Wire<K>> {
    return (await this.get(id, signal)) ?? this.gone(name);
  }

  gone(name: string): never {
    throw new CreelError("not_found", `${name} is gone from Hetzner, or is not part of the fleet ${this.#fleet}.`, {
      hint: "Run `creel plan` to see what is there.",
    });
  }

  /** Waits until it is `ready` or gone, or time is up, and gives it as last seen. All waiters share one poll. */
  async until(
    id: number | string,
    ready: (item: Wire<K>) => boolean,
    { signal, timeout = 15 * MINUTE }: { signal: AbortSignal; timeout?: number },
  ): Promise<Wire<K> | undefined> {
    let last = await this.get(id, signal);
    if (!last || ready(last)) return last;
    await this.#watch.until({ signal, timeout }, (items) => {
      last = items.find((item) => item.id === Number(id));
      return !last || ready(last);
    });
    return last;
  }
}
