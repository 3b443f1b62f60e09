import { DAY, HOUR, MINUTE, SECOND } from "./clock.ts";

/** "1 instance", "2 instances". */
export function count(n: number, noun: string): string {
  return `${n} ${noun}${n === 1 ? "" : "s"}`;
}

/** "a, b and c", cut short so that a message about a thousand instances stays readable. */
export function list(items: readonly string[], most = 10): string {
  const shown = items.length > most ? [...items.slice(0, most), `${items.length - most} more`] : items;
  return shown.length < 2 ? shown.join("") : `${shown.slice(0, -1).join(", ")} and ${shown.at(-1)}`;
}

/** "0.8 s", "45 s", "12 min", "3 h", "2 days". */
export function duration(ms: number): string {
  if (ms < 10 * SECOND) return `${(ms / SECOND).toFixed(1)} s`;
  if (ms < 2 * MINUTE) return `${Math.round(ms / SECOND)} s`;
  if (ms < 2 * HOUR) return `${Math.round(ms / MINUTE)} min`;
  if (ms < 2 * DAY) return `${Math.round(ms / HOUR)} h`;
  return `${Math.round(ms / DAY)} days`;
}

/** "12 kB", "340 MB", "2.05 GB". */
export function size(bytes: number): string {
  if (bytes < 1e7) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${Math.floor(bytes / 1e6)} MB` : `${(bytes / 1e9).toFixed(2)} GB`;
}

/** "$12.50", and "$0.0042" for what would round to nothing. */
export function dollars(cost: number): string {
  return `$${cost.toFixed(cost > 0 && cost < 0.01 ? 4 : 2)}`;
}

/** "2026-01-01T03:00:00Z". */
export function timestamp(ms: number): string {
  return new Date(ms).toISOString().replace(/\.\d+Z$/, "Z");
}

/** "20260101T030000Z", for names. */
export function compactTimestamp(ms: number): string {
  return timestamp(ms).replace(/[-:]/g, "");
}

/** Orders "web-2" before "web-10", and "2026.9.4" before "2026.10.1". */
export const byNumbers = new Intl.Collator("en", { numeric: true }).compare;

/** For times that are compared with each other: always in seconds, to a hundredth. */
export function preciseDuration(ms: number): string {
  return `${(ms / 1000).toFixed(2)} s`;
}
