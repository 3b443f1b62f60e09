import type { Host, HostLock } from "../host/host.ts";
import type { Placed } from "../model/instance.ts";
import type { StoreLock } from "../store/store.ts";
import { MINUTE, poll, SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import type { World } from "./world.ts";

/** Long enough for a reboot, and for a host to notice that our own lost connection no longer holds its lock. */
const RETURN_TIMEOUT = 3 * MINUTE;

interface Taking {
  /** How long to keep trying a host that does not answer. */
  patience?: number;
  /** Called after each request for the lock, before its reply. See `Host.lock`. */
  meanwhile?(host: Host): void;
}

/**
 * The locks that one operation holds until it ends. A host's lock keeps out every other Creel, wherever it runs.
 * A lock in the store covers what has no running host to hold one.
 */
export class Locks implements AsyncDisposable {
  readonly #world: World;
  readonly #holder: string;
  readonly #hosts = new Map<string, { host: Host; lock: HostLock }>();
  readonly #taking = new Map<string, Promise<Host>>();
  readonly #retaken = new Set<string>();
  readonly #names = new Map<string, StoreLock>();

  constructor(world: World, holder: string) {
    this.#world = world;
    this.#holder = holder;
  }

  async name(name: string): Promise<void> {
    if (this.#names.get(name)?.lost.aborted === false) return;
    const lock = await this.#world.store.lock(name, this.#holder);
    if ("heldBy" in lock) throw locked(name, lock.heldBy);
    this.#names.set(name, lock);
  }

  /** Whether somebody else holds this name now. */
  async isTaken(name: string): Promise<boolean> {
    if (this.#names.has(name)) return false;
    const lock = await this.#world.store.lock(name, this.#holder);
    if (!("heldBy" in lock)) await lock[Symbol.asyncDispose]();
    return "heldBy" in lock;
  }

  /** The host, locked. After a lost connection it connects and locks again. */
  host(instance: Placed, signal: AbortSignal, { patience, meanwhile }: Taking = {}): Promise<Host> {
    const { id } = instance.server;
    const host = this.#holding(id);
    if (host) return Promise.resolve(host);
    const held = this.#hosts.has(id);
    if (held) this.#retaken.add(id);
    const taking =
      this.#taking.get(id) ??
      this.#take(instance, patience ?? (held ? RETURN_TIMEOUT : 0), meanwhile, signal).finally(() =>
        this.#taking.delete(id),
      );
    this.#taking.set(id, taking);
    return taking;
  }

  /** Whether the host's lock was ever lost, so that another Creel may have been at work there. */
  lapsed({ server: { id } }: Placed): boolean {
    return this.#retaken.has(id) || !this.#holding(id);
  }

  #holding(id: string): Host | undefined {
    const held = this.#hosts.get(id);
    return held?.lock.lost.aborted || held?.host.closed.aborted ? undefined : held?.host;
  }

  async #take(instance: Placed, patience: number, meanwhile: Taking["meanwhile"], signal: AbortSignal): Promise<Host> {
    const { connections, clock } = this.#world;
    const taken = await poll({ clock, signal, every: 2 * SECOND, timeout: RETURN_TIMEOUT }, async () => {
      const host = await connections.await(instance, patience, signal);
      const locking = host.lock(this.#holder, signal);
      meanwhile?.(host);
      const lock = await locking;
      if (!("heldBy" in lock)) return { host, lock };
      if (lock.heldBy !== this.#holder) throw locked(instance.name, lock.heldBy);
      return undefined;
    });
    if (!taken) throw locked(instance.name, this.#holder);
    this.#hosts.set(instance.server.id, taken);
    return taken.host;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const locks = [...[...this.#hosts.values()].map(({ lock }) => lock), ...this.#names.values()];
    await Promise.allSettled(locks.map((lock) => lock[Symbol.asyncDispose]()));
  }
}

function locked(what: string, holder: string): CreelError {
  return new CreelError("locked", `${what} is locked by ${holder}.`, {
    hint: "Wait for that to finish. If its process has died, the lock frees itself within about a minute.",
  });
}
