import { h, svg } from "./dom.ts";
import { timeOfDay } from "./format.ts";
import type { Point } from "./wire.ts";

const [WIDTH, HEIGHT] = [300, 60];
/** Points come a minute apart. A longer silence means that no controller was looking. */
const LONGEST_GAP = 5 * 60_000;

export interface Measure {
  title: string;
  tone: string;
  of(point: Point): number | null;
  show(value: number | null): string;
  /** For a count, which holds until it changes. */
  stepped?: boolean;
}

/** One measure over the `minutes` before `now`, from zero up. What is not known is a gap in the line. */
export function chart(measure: Measure, points: readonly Point[], now: string, minutes: number): HTMLElement {
  const { title, tone, of, show, stepped } = measure;
  const [end, span] = [Date.parse(now), minutes * 60_000];
  const shown = points
    .map((point) => ({ at: Date.parse(point.at), value: of(point) }))
    .filter(({ at }) => at >= end - span);
  const known = shown.flatMap(({ value }) => value ?? []);
  const peak = known.length > 0 ? Math.max(...known) : null;
  const latest = shown.at(-1)?.value ?? null;

  const runs: { x: string; y: string }[][] = [];
  for (const [index, { at, value }] of shown.entries()) {
    if (value === null) continue;
    const before = shown[index - 1];
    if (!before || before.value === null || at - before.at > LONGEST_GAP) runs.push([]);
    const [x, y] = [WIDTH * (1 - (end - at) / span), HEIGHT * (1 - (0.92 * value) / (peak || 1))];
    runs.at(-1)?.push({ x: x.toFixed(1), y: y.toFixed(1) });
  }
  const along = (run: (typeof runs)[number]) => run.map(({ x, y }) => (stepped ? `H${x}V${y}` : `L${x} ${y}`)).join("");
  const line = runs.map((run) => `M${run[0]?.x} ${run[0]?.y}${along(run)}`);
  const area = runs.map((run) => `M${run[0]?.x} ${HEIGHT}${along(run)}V${HEIGHT}Z`);

  return h(
    "figure",
    { class: tone },
    h("figcaption", {}, h("span", {}, title), h("b", {}, show(latest))),
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true },
      svg("path", { class: "area", d: area.join("") }),
      svg("path", { class: "line", d: line.join("") }),
    ),
    h(
      "div",
      { class: "axis" },
      h("span", {}, timeOfDay(end - span)),
      h("span", {}, peak === null ? "no data" : `peak ${show(peak)}`),
      h("span", {}, timeOfDay(end)),
    ),
  );
}
