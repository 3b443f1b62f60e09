import { setMaxListeners } from "node:events";
import type { Store, StoreLock } from "../store/store.ts";

const LOCK = "controller:leader";

/** One controller of those that share a store holds its lock, until its process or its connection ends. */
export class Leadership implements AsyncDisposable {
  /** Who held the lock when this controller last failed to take it. */
  rival: string | undefined;
  readonly #store: Store;
  readonly #holder: string;
  readonly #onChange: (leads: boolean) => void;
  #lock: StoreLock | undefined;

  constructor(store: Store, holder: string, onChange: (leads: boolean) => void) {
    this.#store = store;
    this.#holder = holder;
    this.#onChange = onChange;
  }

  /** Aborts when this controller is deposed. Undefined while it does not lead. */
  get term(): AbortSignal | undefined {
    return this.#lock?.lost.aborted === false ? this.#lock.lost : undefined;
  }

  async stand(): Promise<void> {
    if (this.term) return;
    await this[Symbol.asyncDispose]();
    const lock = await this.#store.lock(LOCK, this.#holder);
    this.rival = "heldBy" in lock ? lock.heldBy : undefined;
    if ("heldBy" in lock) return;
    this.#lock = lock;
    setMaxListeners(0, lock.lost);
    lock.lost.addEventListener("abort", () => this.#onChange(false));
    if (this.term) this.#onChange(true);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    const lock = this.#lock;
    this.#lock = undefined;
    await lock?.[Symbol.asyncDispose]();
  }
}
