import { isDeepStrictEqual } from "node:util";
import { type Clock, DAY, HOUR, poll, SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { mergeLabels } from "../../support/labels.ts";
import { type Inventory, LIST_LAG } from "../inventory.ts";
import { because, Refusal, tolerating, type Writes } from "../writes.ts";
import type { Api } from "./api.ts";
import { notInTime } from "./errors.ts";
import { fleetTag, type LabelSet, newSet, type Part, partsAmong, wholeSets, writtenAt } from "./label-sets.ts";
import type { Droplet, Image } from "./owned.ts";

type Tagged = Droplet | Image;

export interface Parts {
  fleet: string;
  clock: Clock;
  api: Api;
  writes: Writes;
  droplets: Inventory<Droplet>;
  images: Inventory<Image>;
}

const MOST_REWRITES = 5;

const reference = (resource: Tagged) => ({
  resources: [{ resource_id: String(resource.id), resource_type: "size_slug" in resource ? "droplet" : "image" }],
});

/** Writes labels as tags, and deletes the tags that are used no more. */
export class Tags {
  readonly #account: Parts;
  #sweptAt = -Infinity;

  constructor(account: Parts) {
    this.#account = account;
  }

  async create(tags: readonly string[], signal: AbortSignal): Promise<void> {
    for (const name of tags) await this.#account.api.create("tags", { name }, signal).catch(tolerating("exists"));
  }

  /** The tags must exist. */
  async attach(tags: readonly string[], resource: Tagged, signal: AbortSignal): Promise<void> {
    for (const tag of tags) await this.#write("POST", tag, resource, signal);
  }

  async detach(tag: string, resource: Tagged, signal: AbortSignal): Promise<void> {
    await this.#write("DELETE", tag, resource, signal).catch(tolerating("not_found"));
  }

  /** Deleting a tag takes it off everything, so these must describe one resource alone. */
  async #delete(tags: readonly string[], signal: AbortSignal): Promise<void> {
    for (const tag of tags) await this.#account.api.delete("tags", tag, signal);
  }

  /** Tags may show late, so a write is complete only once a read has it. */
  async awaitShown<T extends Tagged>(
    inventory: Inventory<T>,
    resource: T,
    isShown: (read: T) => boolean,
    signal: AbortSignal,
  ): Promise<T> {
    const shown = await poll({ clock: this.#account.clock, signal, every: 2 * SECOND, timeout: LIST_LAG }, async () => {
      const read = await inventory.require(resource, signal);
      return isShown(read) && read;
    });
    if (shown) return shown;
    throw notInTime(`show the new tags of ${resource.name}`);
  }

  /** Attaches a new set, and only then deletes older ones. So the newest whole set is never deleted, by any writer. */
  relabel<T extends Tagged>(
    inventory: Inventory<T>,
    target: { id: string | number; name: string },
    changes: Record<string, string | null>,
    signal: AbortSignal,
  ): Promise<T> {
    const { fleet, clock, writes } = this.#account;
    return writes.inTurn(`labels/${target.id}`, signal, async () => {
      let resource = await inventory.require(target, signal);
      await this.#deleteReplaced(resource, signal);
      let base = resource.set;
      const mine = new Set<string>();
      for (let labels = mergeLabels(base.labels, changes); !isDeepStrictEqual(labels, resource.set.labels); ) {
        if (mine.size === MOST_REWRITES) throw contested(resource.name);
        const set = newSet(fleet, { subject: base.subject, labels, now: clock.now(), after: resource.set });
        mine.add(set.version);
        resource = await this.#commit(inventory, resource, set, signal);
        // Another process may have written meanwhile. The changes then go on top of its set.
        const theirs = wholeSets(this.#partsOf(resource)).find(({ version }) => !mine.has(version));
        if (theirs && theirs.version > base.version) base = theirs;
        labels = mergeLabels(base.labels, changes);
      }
      if (mine.size > 0) await this.#deleteReplaced(resource, signal);
      if (clock.now() >= this.#sweptAt + HOUR) await this.sweep(signal);
      return resource;
    });
  }

  /** The last part makes a set count, so it is held back if another process has written since `resource` was read. */
  async #commit<T extends Tagged>(
    inventory: Inventory<T>,
    resource: T,
    set: LabelSet,
    signal: AbortSignal,
  ): Promise<T> {
    await this.create(set.tags, signal);
    try {
      await this.attach(set.tags.slice(0, -1), resource, signal);
      const latest = await inventory.require(resource, signal);
      if (latest.set.version !== resource.set.version) {
        await this.#delete(set.tags, signal);
        return latest;
      }
      await this.attach(set.tags.slice(-1), resource, signal);
    } catch (error) {
      // Its parts would use up the room that a resource has for tags.
      if (error instanceof Refusal && error.code === "provider_refused") await this.#delete(set.tags, signal);
      // A process with a newer set deletes the tags of this one.
      if (!because(error, "not_found")) throw error;
    }
    return this.awaitShown(inventory, resource, (read) => read.set.version >= set.version, signal);
  }

  /** For a resource that has been deleted. */
  async deleteAllOf(resource: Tagged, signal: AbortSignal): Promise<void> {
    await this.#delete(
      this.#partsOf(resource).map(({ tag }) => tag),
      signal,
    );
  }

  /**
   * Deletes the tags that a killed writer left. A living writer's are unattached for a moment too, so only those of a
   * day ago go, unless the fleet is at its end.
   */
  async sweep(signal: AbortSignal, { destroying = false } = {}): Promise<void> {
    try {
      await this.#delete(await this.#abandoned(destroying, signal), signal);
    } catch (error) {
      // A tag costs nothing, and whatever follows the sweep may.
      if (signal.aborted || !(error instanceof CreelError)) throw error;
    }
  }

  async #abandoned(destroying: boolean, signal: AbortSignal): Promise<string[]> {
    const { api, fleet, clock, droplets, images } = this.#account;
    this.#sweptAt = clock.now();
    const all = await api.list("tags", {}, signal, { fresh: true });
    const unused = all.filter(({ resources }) => resources?.count === 0).map(({ name }) => name);
    const parts = partsAmong(fleet, unused).filter((part) => destroying || writtenAt(part) < clock.now() - DAY);
    if (parts.length === 0 && !destroying) return [];
    // A snapshot that has just been taken may not be listed yet, and these may be its only labels.
    if (parts.some((part) => part.subject.startsWith("s") && writtenAt(part) > clock.now() - DAY))
      await clock.sleep(LIST_LAG, signal);

    const servers = await droplets.list(signal, { fresh: true });
    const living = [...servers, ...(await images.list(signal, { fresh: true }))].map(({ set }) => set);
    const isNeeded = (part: Pick<LabelSet, "subject" | "version">) =>
      living.some(({ subject, version }) => subject === part.subject && version === part.version);
    const selectors = unused.filter((tag) => tag === fleetTag(fleet) || tag.startsWith(`${fleetTag(fleet)}:lb:`));
    const tags = parts.filter((part) => !isNeeded(part)).map(({ tag }) => tag);
    return [...tags, ...(destroying && servers.length === 0 ? selectors : [])];
  }

  #partsOf({ tags, set }: Tagged) {
    return partsAmong(this.#account.fleet, tags).filter(({ subject }) => subject === set.subject);
  }

  #deleteReplaced(resource: Tagged, signal: AbortSignal): Promise<void> {
    const { version } = resource.set;
    const isAbandoned = (part: Part) => part.version !== version && writtenAt(part) < this.#account.clock.now() - DAY;
    const replaced = this.#partsOf(resource).filter((part) => part.version < version || isAbandoned(part));
    return this.#delete(
      replaced.map(({ tag }) => tag),
      signal,
    );
  }

  #write(method: "POST" | "DELETE", tag: string, resource: Tagged, signal: AbortSignal): Promise<unknown> {
    const { api, writes } = this.#account;
    const request = { method, path: `/tags/${tag}/resources`, body: reference(resource), signal };
    return writes.once(() => api.call(request), signal);
  }
}

function contested(name: string): CreelError {
  return new CreelError("locked", `Another Creel keeps changing the labels of ${name}.`, {
    hint: "Wait for it to finish, and run the command again.",
  });
}
