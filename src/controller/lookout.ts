import type { Observed } from "../fleet/observation.ts";
import { type Listed, providerState } from "../fleet/observe.ts";
import { describeFleet, type FleetStatus } from "../fleet/status.ts";
import type { Manifest } from "../host/release.ts";
import type { Signals } from "../openclaw/gateway.ts";
import type { World } from "../rollout/world.ts";
import { SECOND } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import { Census } from "./census.ts";
import type { View } from "./controller.ts";
import { extend, poolLoad } from "./load.ts";
import { isServed, Sentry, type Served } from "./sentry.ts";

/** The first look has every connection to make, and no earlier finding to show meanwhile. */
const FIRST_PATIENCE = 15 * SECOND;
/** More releases than a fleet runs at one time. */
const MANIFESTS_KEPT = 200;

/** Keeps the view up to date: the provider's listing now and then, and each running host at every look. */
export class Lookout implements Disposable {
  view: View | undefined;
  readonly census: Census;
  readonly #world: () => World;
  readonly #signal: AbortSignal;
  /** By server id. */
  readonly #sentries = new Map<string, Sentry>();
  readonly #manifests = new Map<string, Manifest>();

  constructor(world: () => World, signal: AbortSignal) {
    this.#world = world;
    this.#signal = signal;
    this.census = new Census(world, signal);
  }

  /** Waits for hosts no longer than `patience`. A later answer shows in a later view. */
  async look(patience: number): Promise<View> {
    const counting = this.census.takeIfDue();
    if (!this.census.latest) await counting;
    const pools = Map.groupBy(this.#post(), ([{ pool }]) => pool);
    const looks = [...pools.values()].flatMap((posts) => this.#lookAtPool(posts));
    await this.#within(this.view ? patience : Math.max(patience, FIRST_PATIENCE), Promise.all(looks));
    return this.#compose();
  }

  /** Makes the view show what has just been done to these instances. */
  async refresh(names: ReadonlySet<string>, patience: number): Promise<View> {
    await this.census.take();
    const changed = this.#post().filter(([{ name }]) => names.has(name));
    await this.#within(
      patience,
      Promise.all(changed.map(([listed, sentry]) => sentry.lookAfresh(this.#world(), listed))),
    );
    return this.#compose();
  }

  [Symbol.dispose](): void {
    for (const sentry of this.#sentries.values()) sentry.dismiss();
  }

  /** A rollout from elsewhere shows on every host of its pool, so one is watched closely and tells on the rest. */
  #lookAtPool(posts: readonly [Served, Sentry][]): Promise<void>[] {
    const witness = posts.find(([, sentry]) => sentry.milestone)?.[1];
    const before = witness?.milestone;
    return posts.flatMap(([listed, sentry]) => {
      const look = sentry.look(this.#world(), listed, sentry === witness);
      if (!look || sentry !== witness) return look ?? [];
      return look.then(() => {
        if (sentry.milestone !== before) for (const [, other] of posts) other.doubt();
      });
    });
  }

  /** Gives each running server a sentry, and closes the connections to servers that are stopped or gone. */
  #post(): [Served, Sentry][] {
    if (this.#signal.aborted) return [];
    const { instances = [], servers = [] } = this.census.latest?.listing ?? {};
    const served = instances.filter(isServed);
    const watched = new Set(served.map(({ server }) => server.id));
    for (const [id, sentry] of this.#sentries) {
      if (watched.has(id)) continue;
      sentry.dismiss();
      this.#sentries.delete(id);
      // One that is only busy may be in the hands of an operation, whose lock lives on that connection.
      const status = servers.find((server) => server.id === id)?.status ?? "stopped";
      if (status === "stopped")
        this.#world()
          .connections.close({ id })
          .catch(() => {});
    }
    return served.map((listed, place) => {
      const sentry = this.#sentries.get(listed.server.id) ?? new Sentry(this.#share, place);
      this.#sentries.set(listed.server.id, sentry);
      return [listed, sentry];
    });
  }

  /** A manifest lists every file of its release, and a thousand instances need no thousand copies of it. */
  readonly #share = (manifest: Manifest): Manifest => {
    if (this.#manifests.size > MANIFESTS_KEPT) this.#manifests.clear();
    const shared = this.#manifests.get(manifest.id) ?? manifest;
    this.#manifests.set(manifest.id, shared);
    return shared.instances ? { ...manifest, files: shared.files, instances: shared.instances } : shared;
  };

  async #within(patience: number, work: Promise<unknown>): Promise<void> {
    const over = new AbortController();
    const timer = this.#world().clock.sleep(patience, over.signal);
    await Promise.race([work, timer.catch(() => {})]);
    over.abort(null);
  }

  #compose(): View {
    const latest = this.census.known();
    const { outage } = this.census;
    const world = this.#world();
    const at = world.clock.now();
    const signals = new Map<string, Signals>();
    const watched = new Map<string, Observed>();
    for (const [listed, sentry] of this.#post()) {
      watched.set(listed.name, sentry.observed(listed));
      const heard = sentry.signals(at);
      if (heard) signals.set(listed.name, heard);
    }
    const instances = latest.listing.instances.map((listed) => watched.get(listed.name) ?? atRest(listed));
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

/** An instance that has no host to ask. */
function atRest(listed: Listed): Observed {
  if (!listed.server) return { ...listed, state: "hibernated" };
  const state = providerState(listed.server);
  return { ...listed, state: state === "running" ? "busy" : state };
}
