// What the plugin and the rest of Creel agree on.

export const PLUGIN_ID = "creel";

/** Under /api, where a gateway without the plugin answers 404 and never the Control UI. */
export const SIGNALS_PATH = "/api/creel/signals";
export const SIGNALS_FORMAT = 1;

/** Conversations whose name starts with this are Creel's own checks, and never count as activity. */
export const SMOKE_CONVERSATION = "creel-smoke";

const SYSTEM_JOBS = ["heartbeat:", "skill-collection-review:", "memory-core:"];

/** Whether OpenClaw scheduled this cron job for its own upkeep. */
export function isSystemJob({ declarationKey }: { declarationKey?: string | undefined }): boolean {
  return SYSTEM_JOBS.some((prefix) => declarationKey?.startsWith(prefix));
}

/** Load over a stretch of time that ends now. What is not known is absent, never zero. */
export interface Load {
  /** Turns that began, each once however often it was retried. Absent until the whole stretch was counted. */
  turnsPerMinute?: number | undefined;
  /** The median over turns that were answered, with their wait in the queue. Failed turns do not count. */
  responseTimeMs?: number | undefined;
  /** From 0 to 1. A turn that is still retrying a failing model already counts as failed. */
  errorRate?: number | undefined;
  /** How many turns `errorRate` rests on. */
  outcomes: number;
}

export const SLICE_MS = 500;

/** The turns that began within one `SLICE_MS`. */
export interface Slice {
  began: number;
  /** Those of them that have not ended. */
  running: number;
}

/**
 * A gateway's real use: smoke tests, heartbeats and OpenClaw's own jobs are left out.
 * Times are lengths rather than dates, so that a host's wrong clock does no harm.
 */
export interface Signals {
  /** Counting starts again with each gateway process. Nothing is known of the time before. */
  countingForMs: number;
  /** Turns that are running. One that waits in OpenClaw's queue shows only once it starts. */
  inFlight: number;
  /** Zero while a turn runs. Absent when there was no turn in all of `countingForMs`. */
  idleForMs?: number | undefined;
  lastMinute: Load;
  /** Shows a spike sooner, and is noisier. */
  lastTenSeconds: Load;
  /** The last ten seconds, newest first, up to the oldest with a turn. The first release's plugin gives none. */
  slices?: Slice[] | undefined;
}
