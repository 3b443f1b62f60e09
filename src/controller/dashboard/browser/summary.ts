import { type Child, h } from "./dom.ts";
import { amount, count, money, relative, timeOfDay } from "./format.ts";
import { type Condition, conditions, type Model } from "./model.ts";
import type { Overview } from "./wire.ts";

export function logo(): HTMLElement {
  return h("img", { src: "assets/icon.svg", alt: "", width: 28, height: 28 });
}

export function header({ overview, signOut }: Model): HTMLElement {
  const { fleet, provider, caller, observedAt } = overview;
  return h(
    "header",
    { class: "row" },
    logo(),
    h("h1", {}, fleet),
    h("span", { class: "badge quiet" }, provider),
    h("span", { class: "grow" }),
    h("span", { class: "quiet" }, `Updated at ${timeOfDay(observedAt)} · ${caller.name} (${caller.scope})`),
    h("button", { onclick: signOut }, "Sign out"),
  );
}

export function notices({ overview: { outage, leads, dryRun, observedAt }, trouble }: Model): HTMLElement {
  const banner = (tone: string, text: string) => h("p", { class: `banner ${tone}` }, text);
  return h(
    "div",
    { class: "stack notices", role: "status", "data-key": "notices" },
    trouble && banner("bad", `${trouble} What you see may be out of date.`),
    outage && banner("warn", `The provider stopped answering ${relative(outage.since, observedAt)}: ${outage.message}`),
    dryRun && banner("accent", "This controller is a dry run: it decides, and changes nothing."),
    !dryRun &&
      !leads &&
      banner("accent", "This controller does not lead: it is on standby. It watches, and acts only when asked."),
  );
}

export function tiles({ overview }: Model): HTMLElement {
  const all = conditions(overview);
  const tally = (wanted: Condition) => all.filter(({ condition }) => condition === wanted).length;
  const loads = overview.pools.flatMap(({ load }) => load?.turnsPerMinute ?? []);
  const turns = loads.length > 0 ? loads.reduce((sum, load) => sum + load) : null;
  const [unhealthy, asleep] = [tally("unhealthy"), tally("asleep")];
  return h(
    "div",
    { class: "tiles", "data-key": "tiles" },
    tile(
      "Healthy",
      [amount(tally("healthy")), h("small", {}, ` of ${amount(all.length - asleep)} awake`)],
      `${amount(asleep)} asleep, ${amount(tally("changing"))} changing`,
    ),
    tile(
      "Unhealthy",
      h("span", { class: unhealthy > 0 && "bad" }, amount(unhealthy)),
      unhealthy > 0 ? "Listed first below" : "All is well",
    ),
    tile("Turns a minute", amount(turns), `over ${count(overview.pools.length, "pool")}`),
    cost(overview.cost),
  );
}

function cost({ monthly, budget, currency, unpriced }: Overview["cost"]): HTMLElement {
  const tone = budget === null || monthly <= 0.9 * budget ? "good" : monthly <= budget ? "warn" : "bad";
  const limit = budget === null ? ` ${currency}` : ` of ${money(budget)} ${currency}`;
  return tile(
    "Provider cost a month",
    monthly === 0 && unpriced.length > 0 ? "Unknown" : [money(monthly), h("small", {}, limit)],
    [
      budget === null
        ? "No budget is set. "
        : h("progress", { class: tone, value: monthly, max: budget, "aria-label": "Budget used" }),
      unpriced.length > 0 && `No price is known for ${unpriced.join(", ")}.`,
    ],
  );
}

function tile(title: string, figure: Child, note: Child): HTMLElement {
  return h(
    "section",
    { class: "card" },
    h("h2", {}, title),
    h("p", { class: "figure" }, figure),
    h("p", { class: "quiet" }, note),
  );
}
