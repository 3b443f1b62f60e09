import { sleepButton, wakeButton } from "./actions.ts";
import { showLogs } from "./dialogs.ts";
import { h, typed } from "./dom.ts";
import { amount, latency, percent, relative } from "./format.ts";
import { CONDITIONS, type Condition, conditions, type Model, mayAct, TONES } from "./model.ts";
import type { Channel, Instance } from "./wire.ts";

const PAGE = 25;
const CHANNEL_TONES = { connected: "good", connecting: "accent", unlinked: "warn", down: "bad" } as const;

/** A page at a time, the unhealthy first, so that a thousand instances cost no more to draw or tab through than a few. */
export function instances(model: Model): HTMLElement {
  const { choices, choose } = model;
  const words = choices.search.toLowerCase().split(/\s+/);
  const fits = ({ name, state, release }: Instance) =>
    words.every((word) => `${name} ${state} ${release ?? ""}`.includes(word));
  const found = conditions(model.overview)
    .filter(({ instance, condition }) => fits(instance) && [condition, ""].includes(choices.condition))
    .sort((a, b) => Number(b.condition === "unhealthy") - Number(a.condition === "unhealthy"));
  const last = Math.max(0, Math.ceil(found.length / PAGE) - 1);
  const page = Math.min(choices.page, last);
  const shown = found.slice(page * PAGE, (page + 1) * PAGE);
  const withChannels = model.overview.instances.some(({ channels }) => channels.length > 0);
  const turnTo = (name: string, to: number) => {
    const beyond = to < 0 || to > last;
    return h("button", { "aria-disabled": beyond, onclick: () => beyond || choose({ page: to }) }, name);
  };

  return h(
    "section",
    { class: "card stack", "aria-label": "Instances" },
    h("div", { class: "row" }, h("h2", { class: "grow" }, "Instances"), filters(model)),
    h(
      "div",
      { class: "scroll" },
      h(
        "table",
        {},
        head(withChannels),
        h(
          "tbody",
          {},
          shown.map((each) => row(model, each, withChannels)),
        ),
      ),
    ),
    found.length === 0 && h("p", { class: "quiet" }, "No instance matches."),
    last > 0 &&
      h(
        "nav",
        { class: "row", "aria-label": "Pages" },
        h("span", { class: "quiet grow" }, `${page * PAGE + 1}–${page * PAGE + shown.length} of ${found.length}`),
        turnTo("Previous", page - 1),
        turnTo("Next", page + 1),
      ),
  );
}

function filters({ choose }: Model): HTMLElement[] {
  const search = (event: Event) => choose({ search: typed(event), page: 0 });
  const narrow = (event: Event) =>
    choose({ condition: CONDITIONS.find((each) => each === typed(event)) ?? "", page: 0 });
  return [
    h("input", {
      id: "search",
      type: "search",
      placeholder: "Filter (press /)",
      "aria-label": "Filter",
      oninput: search,
    }),
    h(
      "select",
      { "aria-label": "Condition", oninput: narrow },
      h("option", { value: "" }, "All"),
      CONDITIONS.map((value) => h("option", { value }, `Only ${value}`)),
    ),
  ];
}

function head(withChannels: boolean): HTMLElement {
  const column = (name: string, number = false) => h("th", { scope: "col", class: number && "number" }, name);
  const numbers = ["Turns/min", "Response", "Errors", "Disk"].map((name) => column(name, true));
  return h(
    "thead",
    {},
    h(
      "tr",
      {},
      column("Name"),
      column("State"),
      withChannels && column("Channels"),
      column("Release"),
      numbers,
      h("td", {}),
    ),
  );
}

function channelBadge({ id, account, state }: Channel): HTMLElement {
  return h(
    "span",
    { class: `badge ${CHANNEL_TONES[state]}` },
    `${account === "default" ? id : `${id}/${account}`} ${state}`,
  );
}

function row(
  model: Model,
  { instance, condition }: { instance: Instance; condition: Condition },
  withChannels: boolean,
): HTMLElement {
  const { name, state, release, wakeAt, diskUsedPercent: disk } = instance;
  const note = wakeAt ? `wakes ${relative(wakeAt, model.overview.observedAt)}` : instance.note;
  const numbers = [
    amount(instance.turnsPerMinute),
    latency(instance.responseTimeMs),
    percent(instance.errorRate),
    percent(disk === null ? null : disk / 100),
  ];
  const running = state === "running";
  const label = condition === "unhealthy" && instance.degraded ? "degraded" : condition;
  return h(
    "tr",
    { "data-key": name },
    h("th", { scope: "row" }, name, note && h("p", { class: "quiet" }, note)),
    h("td", {}, h("span", { class: `badge ${TONES[condition]}` }, running ? label : state)),
    withChannels && h("td", {}, h("div", { class: "channels" }, instance.channels.map(channelBadge))),
    h("td", {}, h("code", {}, release ?? "–")),
    numbers.map((text) => h("td", { class: "number" }, text)),
    h(
      "td",
      {},
      running &&
        h("button", { "data-key": "logs", "aria-label": `Logs of ${name}`, onclick: () => showLogs(name) }, "Logs"),
      mayAct(model) && [running && sleepButton(model, name), state === "asleep" && wakeButton(model, name)],
    ),
  );
}
