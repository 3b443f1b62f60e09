import { h, svg } from "./dom.ts";
import { count, money } from "./format.ts";
import type { Model } from "./model.ts";
import type { Spender, Usage } from "./wire.ts";

const [BAR, GAP, HEIGHT] = [10, 2, 60];
const MOST_ROWS = 8;
const TOKENS = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

export function spend({ usage }: Model): HTMLElement {
  const spenders = usage.instances
    .filter(({ tokens, paused }) => paused || (tokens ?? 0) > 0)
    .sort((a, b) => Number(b.paused) - Number(a.paused) || (b.cost ?? 0) - (a.cost ?? 0));
  const heads = ["Instance", "Today", "This month", `Last ${usage.days.length} days`, "Tokens"];
  const unknown = usage.instances.filter(({ tokens }) => tokens === null).length;
  const rest = spenders.length - MOST_ROWS;
  return h(
    "section",
    { class: "card stack", "aria-label": "Model spend" },
    h(
      "div",
      { class: "row" },
      h("h2", { class: "grow" }, "Model spend"),
      h("span", { class: "quiet" }, `Estimates in USD, by day in ${usage.timezone}`),
    ),
    plot(usage),
    usage.unpriced.length > 0 &&
      h(
        "p",
        { class: "warn" },
        `No price is known for ${usage.unpriced.join(", ")}. Costs and budgets leave those tokens out.`,
      ),
    spenders.length > 0 &&
      h(
        "div",
        { class: "scroll" },
        h(
          "table",
          {},
          h(
            "thead",
            {},
            h(
              "tr",
              {},
              heads.map((head, column) => h("th", { class: column > 0 && "number" }, head)),
            ),
          ),
          h("tbody", {}, spenders.slice(0, MOST_ROWS).map(row)),
        ),
      ),
    unknown > 0 && h("p", { class: "quiet" }, `The usage of ${count(unknown, "instance")} is not known.`),
    rest > 0 &&
      h("p", { class: "quiet" }, `${rest} more spent less. `, h("code", {}, "creel usage"), " lists them all."),
  );
}

function plot({ days, cost, from, to }: Usage): HTMLElement {
  const peak = Math.max(...days.map((day) => day.cost));
  const bars = days.map((day, index) => {
    const height = (HEIGHT * day.cost) / (peak || 1);
    const shape = { class: "bar", x: index * (BAR + GAP), y: HEIGHT - height, width: BAR, height };
    return svg("rect", shape, svg("title", {}, `${day.day}: $${money(day.cost)}, ${TOKENS.format(day.tokens)} tokens`));
  });
  return h(
    "figure",
    { class: "violet" },
    h("figcaption", {}, h("span", {}, `Last ${days.length} days`), h("b", {}, `$${money(cost)}`)),
    svg(
      "svg",
      { viewBox: `0 0 ${days.length * (BAR + GAP) - GAP} ${HEIGHT}`, preserveAspectRatio: "none", "aria-hidden": true },
      bars,
    ),
    h("div", { class: "axis" }, h("span", {}, from), h("span", {}, `peak $${money(peak)} a day`), h("span", {}, to)),
  );
}

function row({ name, paused, today, month, cost, tokens, unpriced }: Spender): HTMLElement {
  const dollars = (value: number | null) =>
    value === null ? "–" : value === 0 && unpriced.length > 0 ? "no price" : `$${money(value)}`;
  const share = ({ cost, limit }: Spender["today"]) =>
    h(
      "td",
      { class: "number" },
      dollars(cost),
      limit !== null && h("span", { class: "quiet" }, ` of $${money(limit)}`),
    );
  return h(
    "tr",
    { "data-key": name },
    h("td", {}, name, paused && [" ", h("span", { class: "badge bad" }, "paused")]),
    share(today),
    share(month),
    h("td", { class: "number" }, dollars(cost)),
    h("td", {}, tokens === null ? "–" : TOKENS.format(tokens)),
  );
}
