const UNKNOWN = "–";
const ROUGH = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 2,
  maximumFractionDigits: 0,
  roundingPriority: "morePrecision",
});
const MONEY = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });

export function amount(value: number | null): string {
  return value === null ? UNKNOWN : ROUGH.format(value);
}

export function latency(ms: number | null): string {
  if (ms === null) return UNKNOWN;
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

export function percent(share: number | null): string {
  return share === null ? UNKNOWN : `${Math.round(share * 100)}%`;
}

export function money(value: number): string {
  return MONEY.format(value);
}

export function count(n: number, noun: string): string {
  return `${amount(n)} ${noun}${n === 1 ? "" : "s"}`;
}

/** "5 min ago" or "in 3 h". `now` is the controller's time, since this browser's clock may be wrong. */
export function relative(time: string, now: string): string {
  const minutes = Math.round((Date.parse(time) - Date.parse(now)) / 60_000);
  const size = Math.abs(minutes);
  if (size === 0) return "just now";
  const span =
    size < 90 ? `${size} min` : size < 48 * 60 ? `${Math.round(size / 60)} h` : `${Math.round(size / 1440)} days`;
  return minutes < 0 ? `${span} ago` : `in ${span}`;
}

export function timeOfDay(time: string | number): string {
  return new Date(time).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
}
