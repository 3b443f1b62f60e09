import { z } from "zod";
import type { Store } from "../store/store.ts";
import { assertFormat } from "../support/errors.ts";

const COLLECTION = "controller";
const FORMAT = 1;

const envelope = z.object({ format: z.number(), value: z.unknown() });

/** What the controller must still know after a restart. A dry run starts from the same, and keeps its changes to itself. */
export class SavedState {
  readonly #store: Store;
  readonly #unsaved: Map<string, unknown> | undefined;

  constructor(store: Store, { dryRun }: { dryRun: boolean }) {
    this.#store = store;
    this.#unsaved = dryRun ? new Map() : undefined;
  }

  /** A damaged document counts as none: forgetting costs a cooldown, and refusing would stop the controller. */
  async read<T>(key: string, schema: z.ZodType<T>): Promise<T | undefined> {
    const found = envelope.safeParse(this.#unsaved?.get(key) ?? (await this.#store.get(COLLECTION, key))).data;
    if (!found) return undefined;
    assertFormat(`The controller's memory of ${key}`, found.format, FORMAT);
    return schema.safeParse(found.value).data;
  }

  /** Given what was read before, it spares the store a write that changes nothing. */
  async write(key: string, value: unknown, before?: unknown): Promise<void> {
    if (JSON.stringify(value) === JSON.stringify(before)) return;
    const document = { format: FORMAT, value };
    if (this.#unsaved) this.#unsaved.set(key, document);
    else await this.#store.put(COLLECTION, key, document);
  }
}

/** Where the autoscaler keeps its memory of a pool, whose cooldown agents share with it. */
export function cooldownKey(pool: string): string {
  return `autoscale:${pool}`;
}
