import type { World } from "../../context/world.ts";
import type { Listing } from "../../model/observation.ts";
import { list } from "../../observe/observe.ts";
import type { Catalog } from "../../providers/provider.ts";
import { SECOND } from "../../support/clock.ts";

/** Ten reads a minute: a tenth of what the signed API allows, and a sixth of what Hetzner does. */
const PAUSE_PER_READ = 6 * SECOND;
const SHORTEST_PAUSE = 30 * SECOND;
const PAGE = 100;

/** The provider's latest listing, which stands while the provider is down. */
export class ProviderCache {
  latest: { listing: Listing; catalog: Catalog } | undefined;
  outage: { since: number; error: unknown } | undefined;
  readonly #world: () => World;
  readonly #signal: AbortSignal;
  #dueAt = 0;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;

  constructor(world: () => World, signal: AbortSignal) {
    this.#world = world;
    this.#signal = signal;
  }

  /** Throws the provider's error until it has answered once. */
  known(): NonNullable<ProviderCache["latest"]> {
    this.#signal.throwIfAborted();
    if (!this.latest) throw this.outage?.error;
    return this.latest;
  }

  /** Makes the next listing due. */
  doubt(): void {
    this.#dueAt = 0;
  }

  /** The listing under way, if there is one now. */
  takeIfDue(): Promise<void> | undefined {
    return this.#running ?? (this.#world().clock.now() < this.#dueAt ? undefined : this.take());
  }

  /** A listing that begins after this call, shared by all who ask until it does. It never rejects. */
  take(): Promise<void> {
    if (this.#running) {
      this.#queued ??= this.#running.then(() => {
        this.#queued = undefined;
        return this.#running ?? this.take();
      });
      return this.#queued;
    }
    this.#running = this.#list().finally(() => {
      this.#running = undefined;
    });
    return this.#running;
  }

  async #list(): Promise<void> {
    const { config, provider, store, clock } = this.#world();
    const [signal, since] = [this.#signal, clock.now()];
    try {
      const listing = await list({ config, provider, store, signal });
      this.latest = { listing, catalog: await provider.catalog(signal) };
      this.outage = undefined;
    } catch (error) {
      if (!signal.aborted) this.outage = { since: this.outage?.since ?? since, error };
    }
    const { servers = [], snapshots = [] } = this.latest?.listing ?? {};
    const pages = ({ length }: readonly unknown[]) => Math.max(1, Math.ceil(length / PAGE));
    const reads = pages(servers) + pages(snapshots) + config.pools.filter((pool) => pool.loadBalancer).length;
    this.#dueAt = clock.now() + Math.max(SHORTEST_PAUSE, reads * PAUSE_PER_READ);
  }
}
