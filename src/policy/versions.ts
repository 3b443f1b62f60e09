import type { HostRecord } from "../host/record.ts";
import { byNumbers } from "../support/words.ts";

export function isDowngrade(from: string, to: string): boolean {
  return byNumbers(to, from) < 0;
}

/**
 * An older OpenClaw refuses state that a newer one has migrated. If this change is a downgrade, and the host has the
 * state as that version left it, gives the time of that archive: whatever was stored since then has to be set aside.
 */
export function returnsToArchive({ archived }: HostRecord, from: string, to: string): number | undefined {
  return isDowngrade(from, to) ? archived?.[to] : undefined;
}
