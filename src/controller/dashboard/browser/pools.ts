import { rollbackButton } from "./actions.ts";
import { chart, type Measure } from "./chart.ts";
import { h, typed } from "./dom.ts";
import { amount, count, latency } from "./format.ts";
import { type Model, mayAct } from "./model.ts";
import type { Pool } from "./wire.ts";

const MEASURES: Measure[] = [
  { title: "Turns a minute", tone: "accent", of: (point) => point.turnsPerMinute, show: amount },
  { title: "Response time", tone: "violet", of: (point) => point.responseTimeMs, show: latency },
  { title: "Instances awake", tone: "good", of: (point) => point.awake, show: amount, stepped: true },
];

const RANGES = { 60: "Last hour", 360: "Last 6 hours", 1440: "Last day" };

export function pools(model: Model): HTMLElement {
  const range = h(
    "select",
    { "aria-label": "Time range", oninput: (event) => model.choose({ minutes: Number(typed(event)) }) },
    Object.entries(RANGES).map(([value, name]) => h("option", { value }, name)),
  );
  return h(
    "section",
    { class: "card stack", "aria-label": "Pools" },
    h("div", { class: "row" }, h("h2", { class: "grow" }, "Pools"), range),
    h(
      "ul",
      { class: "feed" },
      model.overview.pools.map((each) => pool(model, each)),
    ),
  );
}

function pool(model: Model, { name, autoscale, load }: Pool): HTMLElement {
  const { overview, series, choices } = model;
  const members = overview.instances.filter(({ pool }) => pool === name);
  const releases = [...new Set(members.flatMap(({ release }) => release ?? []))];
  const size =
    count(members.length, "instance") + (autoscale ? `, scales from ${autoscale.min} to ${autoscale.max}` : "");
  const points = [...(series.get(name) ?? []), ...(load ? [load] : [])];
  return h(
    "li",
    { "data-key": name },
    h(
      "div",
      { class: "row" },
      h("h3", {}, name),
      releases.slice(0, 3).map((release) => h("code", { class: "badge quiet" }, release)),
      h("span", { class: "quiet grow" }, size),
      mayAct(model) && releases.length > 0 && rollbackButton(model, name),
    ),
    h(
      "div",
      { class: "charts" },
      MEASURES.map((measure) => chart(measure, points, overview.observedAt, choices.minutes)),
    ),
  );
}
