import type { FleetConfig } from "../config/types.ts";
import type { HistoryEntry, HistoryQuery, Store } from "../store/store.ts";
import { timestamp } from "../support/words.ts";

export interface HistoryView extends Pick<HistoryEntry, "id" | "actor" | "action" | "target" | "reason" | "outcome"> {
  at: string;
  /** Null while it runs, and for good if its Creel was killed. */
  endedAt: string | null;
  detail: string | null;
}

function viewEntry({ at, endedAt, detail, ...entry }: HistoryEntry): HistoryView {
  return {
    ...entry,
    at: timestamp(at),
    endedAt: endedAt === undefined ? null : timestamp(endedAt),
    detail: detail ?? null,
  };
}

/** The newest entries, oldest first. The target may be an instance's short name, also of one that is gone. */
export async function readHistory(
  { store, config }: { store: Store; config: FleetConfig },
  { limit, target }: HistoryQuery,
): Promise<HistoryView[]> {
  const fitting = config.pools.flatMap(({ instances }) => instances).filter((name) => name.endsWith(`-${target}`));
  const longer = fitting.length === 1 ? fitting[0] : `${config.name}-${target}`;
  let entries = await store.history({ limit, target });
  if (entries.length === 0 && target !== undefined) entries = await store.history({ limit, target: longer });
  return entries.reverse().map(viewEntry);
}
