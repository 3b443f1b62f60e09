import type { World } from "../../context/world.ts";
import type { Manifest } from "../../host/release.ts";
import { classify, type InstanceState } from "../../model/instance.ts";
import type { Listing } from "../../model/observation.ts";
import { describeFleet, type FleetStatus } from "../../observe/status.ts";
import type { Signals } from "../../openclaw/gateway.ts";
import { SECOND, settlesWithin } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import type { View } from "../controller.ts";
import { HostMonitor, isServed, type Served } from "./host-monitor.ts";
import { extend, poolLoad } from "./load.ts";
import { ProviderCache } from "./provider-cache.ts";
import type { HeardUsage } from "./usage-watch.ts";

/** The first look has every connection to make, and no earlier finding to show meanwhile. */
const FIRST_PATIENCE = 15 * SECOND;
/** More releases than a fleet runs at one time. */
const MANIFESTS_KEPT = 200;
const BATCH = 500;
/** The next batch starts this soon, even if the last has not ended. */
const BATCH_PATIENCE = 40;

type Post = [Served, HostMonitor];

/** Keeps the view up to date: the provider's listing now and then, and each running host at every look. */
export class FleetMonitor implements Disposable {
  view: View | undefined;
  readonly cache: ProviderCache;
  readonly #world: () => World;
  readonly #signal: AbortSignal;
  /** By server id. */
  readonly #monitors = new Map<string, HostMonitor>();
  #posted: { listing: Listing | undefined; posts: Post[] } = { listing: undefined, posts: [] };
  readonly #manifests = new Map<string, Manifest>();

  constructor(world: () => World, signal: AbortSignal) {
    this.#world = world;
    this.#signal = signal;
    this.cache = new ProviderCache(world, signal);
  }

  /** Waits for hosts no longer than `patience`. A later answer shows in a later view. */
  async look(patience: number): Promise<View> {
    const counting = this.cache.takeIfDue();
    if (!this.cache.latest) await counting;
    const wait = this.view ? patience : Math.max(patience, FIRST_PATIENCE);
    const pools = Map.groupBy(this.#post(), ([{ pool }]) => pool);
    await settlesWithin(this.#world().clock, wait, this.#lookAtAll(pools.values()));
    return this.#compose();
  }

  /** Makes the view show what has just been done to these instances. */
  async refresh(names: ReadonlySet<string>, patience: number): Promise<View> {
    await this.cache.take();
    const changed = this.#post().filter(([{ name }]) => names.has(name));
    await settlesWithin(
      this.#world().clock,
      patience,
      Promise.all(changed.map(([listed, monitor]) => monitor.lookAfresh(this.#world(), listed))),
    );
    return this.#compose();
  }

  [Symbol.dispose](): void {
    for (const monitor of this.#monitors.values()) monitor.dismiss();
  }

  /** In batches, since what ten thousand looks at once hold would outlast the collection of young garbage. */
  async #lookAtAll(pools: Iterable<readonly Post[]>): Promise<void> {
    const batches: Promise<unknown>[] = [];
    let looks: Promise<void>[] = [];
    for (const posts of pools) {
      for (const look of this.#lookAtPool(posts)) {
        if (looks.push(look) < BATCH) continue;
        const batch = Promise.all(looks);
        batches.push(batch);
        looks = [];
        await settlesWithin(this.#world().clock, BATCH_PATIENCE, batch);
      }
    }
    await Promise.all([...batches, ...looks]);
  }

  /** Polls one host of each pool often. When its record changes, as in a rollout from elsewhere, inspects the others. */
  *#lookAtPool(posts: readonly Post[]): Generator<Promise<void>> {
    const sample = posts.find(([, monitor]) => monitor.milestone)?.[1];
    const before = sample?.milestone;
    const spread = () => {
      if (sample?.milestone !== before) for (const [, other] of posts) other.doubt();
    };
    for (const [listed, monitor] of posts) {
      const look = monitor.look(this.#world(), listed, monitor === sample);
      if (look) yield monitor === sample ? look.then(spread) : look;
    }
  }

  /** Gives each running server a monitor, and closes the connections to servers that are stopped or gone. */
  #post(): Post[] {
    if (this.#signal.aborted) return [];
    const listing = this.cache.latest?.listing;
    if (listing === this.#posted.listing) return this.#posted.posts;
    const { instances = [], servers = [] } = listing ?? {};
    const statuses = new Map(servers.map(({ id, status }) => [id, status]));
    const served = instances.filter(isServed);
    const watched = new Set(served.map(({ server }) => server.id));
    for (const [id, monitor] of this.#monitors) {
      if (watched.has(id)) continue;
      monitor.dismiss();
      this.#monitors.delete(id);
      // One that is only busy may be in the hands of an operation, whose lock lives on that connection.
      const status = statuses.get(id) ?? "stopped";
      if (status === "stopped")
        this.#world()
          .connections.close({ id })
          .catch(() => {});
    }
    const posts = served.map((listed, place): Post => {
      const monitor = this.#monitors.get(listed.server.id) ?? new HostMonitor(this.#share, place);
      this.#monitors.set(listed.server.id, monitor);
      return [listed, monitor];
    });
    this.#posted = { listing, posts };
    return posts;
  }

  /** A manifest lists every file of its release, and a thousand instances need no thousand copies of it. */
  readonly #share = (manifest: Manifest): Manifest => {
    if (this.#manifests.size > MANIFESTS_KEPT) this.#manifests.clear();
    const shared = this.#manifests.get(manifest.id) ?? manifest;
    this.#manifests.set(manifest.id, shared);
    return shared.instances ? { ...manifest, files: shared.files, instances: shared.instances } : shared;
  };

  #compose(): View {
    const latest = this.cache.known();
    const { outage } = this.cache;
    const world = this.#world();
    const at = world.clock.now();
    const signals = new Map<string, Signals>();
    const usage = new Map<string, HeardUsage>();
    const watched = new Map<string, InstanceState>();
    for (const [listed, monitor] of this.#post()) {
      watched.set(listed.name, monitor.observed(listed));
      const heard = monitor.signals(at);
      if (heard) signals.set(listed.name, heard);
      if (monitor.usage.heard) usage.set(listed.name, monitor.usage.heard);
    }
    const instances = latest.listing.instances.map((listed) => watched.get(listed.name) ?? classify(listed));
    const observation = { ...latest.listing, instances };
    const members = Map.groupBy(instances, ({ pool }) => pool);
    const pools = world.config.pools.map(({ name }) => {
      const load = poolLoad(members.get(name) ?? [], signals, at);
      return [name, { load, series: extend(this.view?.pools.get(name)?.series ?? [], load) }] as const;
    });
    let status: FleetStatus | undefined;
    this.view = {
      at,
      observation,
      signals,
      usage,
      pools: new Map(pools),
      outage: outage && { since: outage.since, message: messageOf(outage.error) },
      get status() {
        status ??= describeFleet(world, observation, latest.catalog);
        return status;
      },
    };
    return this.view;
  }
}
