import { verdictButton } from "./actions.ts";
import { type Child, h } from "./dom.ts";
import { relative } from "./format.ts";
import { type Model, mayAct } from "./model.ts";
import type { Rollout } from "./wire.ts";

/** How long an ended task stays on show, so that whoever asked for it sees how it went. */
const LINGER = 10 * 60_000;
const MOST_NAMED = 3;

const TONES: Record<string, string> = {
  done: "good",
  running: "accent",
  failed: "bad",
  refused: "warn",
  "rolled-back": "warn",
};

export function approvals(model: Model): Child {
  const waiting = model.tasks.filter(({ state }) => state === "waiting-for-approval");
  const items = waiting.map((task) =>
    item(
      task.id,
      h("h3", {}, task.summary),
      h("p", {}, `“${task.reason}”`),
      h(
        "p",
        { class: "by" },
        task.caller,
        task.expiresAt && ` · expires ${relative(task.expiresAt, model.overview.observedAt)}`,
      ),
      mayAct(model) &&
        h("div", { class: "row" }, verdictButton(model, task, "Approve"), verdictButton(model, task, "Deny")),
    ),
  );
  return items.length > 0 && panel("Waiting for approval", items, "attention");
}

export function rollouts({ overview }: Model): Child {
  const items = overview.rollouts.map((rollout) => {
    const { id, pool, from, to, done, total, changing, startedAt } = rollout;
    const more = changing.length > MOST_NAMED ? ` and ${changing.length - MOST_NAMED} more` : "";
    return item(
      `${id} ${pool}`,
      h("div", { class: "row" }, h("h3", { class: "grow" }, pool), h("code", {}, journey(rollout))),
      from !== to && h("progress", { class: "accent", value: done, max: total, "aria-label": `Rollout of ${pool}` }),
      h(
        "p",
        {},
        from !== to && `${done} of ${total} done. `,
        `Changing ${changing.slice(0, MOST_NAMED).join(", ")}${more}.`,
      ),
      h("p", { class: "by" }, `began ${relative(startedAt, overview.observedAt)}`),
    );
  });
  return items.length > 0 && panel("Rollouts", items);
}

function journey({ from, to }: Rollout): string {
  return from === to ? `restart on ${to}` : `${from ?? "new"} → ${to}`;
}

export function tasks(model: Model): Child {
  const since = Date.parse(model.overview.observedAt) - LINGER;
  const items = model.tasks
    .filter(({ state, endedAt }) => state === "running" || Date.parse(endedAt ?? "") > since)
    .map((task) =>
      item(
        task.id,
        headline(task.summary, task.state),
        task.result && h("p", {}, task.result.message),
        h(
          "div",
          { class: "row" },
          h("p", { class: "by grow" }, `${task.caller} · ${relative(task.createdAt, model.overview.observedAt)}`),
          mayAct(model) && task.state === "running" && verdictButton(model, task, "Stop"),
        ),
      ),
    );
  return items.length > 0 && panel("Tasks", items);
}

export function decisions({ entries, overview }: Model): Child {
  const items = entries.map(({ id, at, actor, action, target, reason, outcome, detail }) =>
    item(
      String(id),
      headline(`${action} ${target}`, outcome),
      h("p", {}, reason),
      detail && h("p", { class: "quiet" }, detail.split("\n")[0]),
      h("p", { class: "by" }, `${actor} · ${relative(at, overview.observedAt)}`),
    ),
  );
  return panel("Recent decisions", items.length > 0 ? items : item("none", "Nothing has happened yet."));
}

function headline(title: string, state: string): HTMLElement {
  const badge = h("span", { class: `badge ${TONES[state] ?? "quiet"}` }, state);
  return h("div", { class: "row" }, h("h3", { class: "grow" }, title), badge);
}

function item(key: string, ...content: Child[]): HTMLElement {
  return h("li", { "data-key": key }, content);
}

function panel(title: string, items: Child, tone = ""): HTMLElement {
  const attributes = { class: `card stack ${tone}`, "aria-label": title, "data-key": title };
  return h("section", attributes, h("h2", {}, title), h("ul", { class: "feed" }, items));
}
