import type { Provider, Server, Snapshot } from "../../src/providers/provider.ts";
import { NEVER } from "./cloud.ts";

/**
 * Remembers what a run bought, and lets no Ctrl-C cut an order short. A provider's lists can lag, so an order that was
 * abandoned could be billed without showing in the list that the clean-up reads.
 */
export class Orders {
  readonly servers: Server[] = [];
  readonly snapshots: Snapshot[] = [];
  readonly #placed: Promise<unknown>[] = [];

  watch(provider: Provider): Provider {
    const { lifecycle, snapshots, shared } = provider;
    return {
      ...provider,
      lifecycle: lifecycle && {
        ...lifecycle,
        create: (spec, signal) => this.#place(signal, () => lifecycle.create(spec, NEVER), this.servers),
      },
      snapshots: snapshots && {
        ...snapshots,
        create: (server, spec, signal) =>
          this.#place(signal, () => snapshots.create(server, spec, NEVER), this.snapshots),
      },
      shared: shared && { ...shared, ensure: (spec, signal) => this.#place(signal, () => shared.ensure(spec, NEVER)) },
    };
  }

  async ended(): Promise<void> {
    await Promise.allSettled(this.#placed);
  }

  async #place<T>(signal: AbortSignal, order: () => Promise<T>, bought: T[] = []): Promise<T> {
    signal.throwIfAborted();
    const placed = order().then((resource) => {
      bought.push(resource);
      return resource;
    });
    this.#placed.push(placed);
    return placed;
  }
}
