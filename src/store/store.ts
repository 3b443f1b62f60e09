export type Outcome = "running" | "done" | "failed" | "rolled-back" | "refused" | "held" | "interrupted";

/** One change or decision: who, what, why and how it ended. */
export interface HistoryEntry {
  id: number;
  at: number;
  actor: string;
  action: string;
  target: string;
  reason: string;
  outcome: Outcome;
  detail: string | undefined;
  endedAt: number | undefined;
}

export interface HistoryQuery {
  limit: number;
  target?: string | undefined;
}

export interface StoreLock extends AsyncDisposable {
  /** Aborts if the lock ends for any reason but disposal. */
  readonly lost: AbortSignal;
}

/** One fleet's history and coordination. Losing it loses no server, release or conversation. All prose is redacted. */
export interface Store extends AsyncDisposable {
  /** Gives the entry's id. */
  record(entry: Omit<HistoryEntry, "id" | "endedAt" | "detail"> & { detail?: string | undefined }): Promise<number>;
  finish(id: number, end: { at: number; outcome: Outcome; detail?: string | undefined }): Promise<void>;
  /** Newest first. */
  history(query: HistoryQuery): Promise<HistoryEntry[]>;
  /** Drops all but the newest entries, so that the store stays bounded. */
  trimHistory(keep: number): Promise<void>;

  /** Takes a lock that ends with its holder's process or connection. Never waits, and is not re-entrant. */
  lock(name: string, holder: string): Promise<StoreLock | { heldBy: string }>;

  /** Small JSON documents, in named collections. The reader validates what it gets. */
  get(collection: string, key: string): Promise<unknown>;
  all(collection: string): Promise<Map<string, unknown>>;
  put(collection: string, key: string, value: unknown): Promise<void>;
  /** An atomic read-modify-write, also between processes. Returning undefined deletes the document. */
  update(collection: string, key: string, change: (current: unknown) => unknown): Promise<void>;
  delete(collection: string, key: string): Promise<void>;
}
