import type { HistoryEntry, Store } from "../store/store.ts";
import { timestamp } from "../support/words.ts";

export interface HistoryView extends Pick<HistoryEntry, "id" | "actor" | "action" | "target" | "reason" | "outcome"> {
  at: string;
  /** Null while it runs, and for good if its Creel was killed. */
  endedAt: string | null;
  detail: string | null;
}

export function viewEntry({ at, endedAt, detail, ...entry }: HistoryEntry): HistoryView {
  return {
    ...entry,
    at: timestamp(at),
    endedAt: endedAt === undefined ? null : timestamp(endedAt),
    detail: detail ?? null,
  };
}

/** The newest entries, oldest first. */
export async function readHistory(
  store: Store,
  query: { limit: number; target?: string | undefined },
): Promise<HistoryView[]> {
  return (await store.history(query)).reverse().map(viewEntry);
}
