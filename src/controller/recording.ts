import type { HistoryEntry, Store } from "../store/store.ts";
import { redact } from "../support/secret.ts";

/** The same store, which also tells of each history entry when it is written and when it ends. Its owner closes it. */
export function announcing(store: Store, tell: (entry: HistoryEntry) => void): Store {
  const running = new Map<number, HistoryEntry>();
  return {
    async record(given) {
      const id = await store.record(given);
      const detail = given.detail && redact(given.detail);
      const entry = { ...given, id, reason: redact(given.reason), detail, endedAt: undefined };
      if (entry.outcome === "running") running.set(id, entry);
      tell(entry);
      return id;
    },
    async finish(id, end) {
      const entry = running.get(id);
      running.delete(id);
      await store.finish(id, end);
      const detail = end.detail === undefined ? entry?.detail : redact(end.detail);
      if (entry) tell({ ...entry, outcome: end.outcome, detail, endedAt: end.at });
    },
    history: (query) => store.history(query),
    trimHistory: (keep) => store.trimHistory(keep),
    lock: (name, holder) => store.lock(name, holder),
    get: (collection, key) => store.get(collection, key),
    all: (collection) => store.all(collection),
    put: (collection, key, value) => store.put(collection, key, value),
    update: (collection, key, change) => store.update(collection, key, change),
    delete: (collection, key) => store.delete(collection, key),
    async [Symbol.asyncDispose]() {},
  };
}
