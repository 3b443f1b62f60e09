import { approvals, decisions, rollouts, tasks } from "./activity.ts";
import { ApiError, call, messageOf, token } from "./api.ts";
import { h, patch } from "./dom.ts";
import { instances } from "./instances.ts";
import type { Choices, Model } from "./model.ts";
import { pools } from "./pools.ts";
import { spend } from "./spend.ts";
import { header, logo, notices, tiles } from "./summary.ts";
import type { HistoryPage, Overview, Point, Series, TaskList, Usage } from "./wire.ts";

const REFRESH_EVERY = 3000;
/** A series gains a point a minute. */
const SERIES_EVERY = 60_000;
const USAGE_EVERY = 15_000;
const DECISIONS = 12;

const page = document.getElementById("page") ?? document.body;
const choices: Choices = { minutes: 60, search: "", condition: "", page: 0 };
let data: Pick<Model, "overview" | "series" | "usage" | "entries" | "tasks"> | undefined;
let charted: { at: number; minutes: number; series: Map<string, Point[]> } | undefined;
let spent: { at: number; usage: Usage } | undefined;
let trouble: string | undefined;
let timer: number | undefined;
/** Counts refreshes, so that a slow reply never overwrites a later one. */
let latest = 0;

async function refresh(): Promise<void> {
  const turn = ++latest;
  clearTimeout(timer);
  if (!token.get()) return draw();
  try {
    const loaded = await load();
    if (turn === latest) [data, trouble] = [loaded, undefined];
  } catch (error) {
    if (turn !== latest) return;
    if (error instanceof ApiError && [401, 403].includes(error.status)) return signOut(error.message);
    trouble = messageOf(error);
  }
  if (turn !== latest) return;
  draw();
  if (!document.hidden) timer = setTimeout(refresh, REFRESH_EVERY);
}

async function load(): Promise<typeof data> {
  const overview = await call<Overview>("fleet");
  const [{ entries }, { tasks }, series, usage] = await Promise.all([
    call<HistoryPage>(`history?limit=${DECISIONS}`),
    call<TaskList>("tasks?limit=5"),
    loadSeries(overview),
    loadUsage(),
  ]);
  return { overview, entries, tasks, series, usage };
}

async function loadUsage(): Promise<Usage> {
  if (!spent || Date.now() - spent.at >= USAGE_EVERY)
    spent = { at: Date.now(), usage: await call<Usage>("usage?days=30") };
  return spent.usage;
}

async function loadSeries({ pools }: Overview): Promise<Map<string, Point[]>> {
  const { minutes } = choices;
  if (charted?.minutes === minutes && Date.now() - charted.at < SERIES_EVERY) return charted.series;
  const all = await Promise.all(pools.map(({ name }) => call<Series>(`pools/${name}/load?minutes=${minutes}`)));
  charted = { at: Date.now(), minutes, series: new Map(all.map(({ pool, points }) => [pool, points])) };
  return charted.series;
}

function choose(changes: Partial<Choices>): void {
  Object.assign(choices, changes);
  draw();
  if (changes.minutes) void refresh();
}

function signOut(why?: string): void {
  token.forget();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  Object.assign(choices, { minutes: 60, search: "", condition: "", page: 0 });
  [data, charted, spent, trouble] = [undefined, undefined, undefined, why];
  void refresh();
}

function draw(): void {
  document.title = data ? `${data.overview.fleet} · Creel` : "Creel";
  const content = data ? fleet({ ...data, trouble, choices, choose, refresh, signOut: () => signOut() }) : signIn();
  patch(page, h("div", {}, content));
}

function fleet(model: Model): HTMLElement {
  const wide = h("div", { class: "stack" }, pools(model), instances(model), spend(model));
  const narrow = h("div", { class: "stack" }, approvals(model), rollouts(model), tasks(model), decisions(model));
  const main = h(
    "main",
    { class: "stack" },
    notices(model),
    tiles(model),
    h("div", { class: "columns" }, wide, narrow),
  );
  return h("div", { class: "fleet stack" }, header(model), main);
}

function signIn(): HTMLElement {
  const onsubmit = (event: Event) => {
    event.preventDefault();
    token.set(page.querySelector("input")?.value.trim() ?? "");
    void refresh();
  };
  return h(
    "form",
    { class: "card stack sign-in", onsubmit },
    h("div", { class: "row" }, logo(), h("h1", {}, "Creel")),
    h("p", { class: "quiet" }, "Paste a token from ", h("code", {}, "creel token create NAME --scope operator"), "."),
    // It has no name, so no form submission could put it into a URL.
    h("input", { type: "password", "aria-label": "Token", placeholder: "Token", required: true, autofocus: true }),
    h("button", { class: "primary" }, "Sign in"),
    trouble && h("p", { class: "bad", role: "alert" }, trouble),
  );
}

document.addEventListener("visibilitychange", () => document.hidden || refresh());
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target instanceof HTMLInputElement) return;
  event.preventDefault();
  document.getElementById("search")?.focus();
});
void refresh();
