import { describe, expect, it } from "vitest";
import { serveHttp } from "../../../src/controller/http/server.ts";
import { newLabels } from "../../../src/model/labels.ts";
import { dayOf } from "../../../src/plugin/spend.ts";
import { recordUsage } from "../../../src/steps/usage.ts";
import { MINUTE } from "../../../src/support/clock.ts";
import { freePort } from "../../support/port.ts";
import { asleep, RELEASE, running, scriptedController, soon } from "./scripted.ts";

const SETTINGS = { budget: { monthly: 100 }, pools: { web: { instances: 3 } } };
const GUARDED = ["/metrics", "/v1/fleet", "/v1/history", "/v1/pools/web/load", "/v1/instances/web-1/logs"];
const [one, two, three] = [1, 2, 3].map((n) => running(`acme-web-${n}`));

async function served(instances = [one, two, asleep(three)], more = {}) {
  const tail = async (lines) => ["first", "second", "third"].slice(-lines);
  const rig = await scriptedController(SETTINGS, { hosts: () => ({ service: { tail } }) });
  if (instances) await rig.show(instances, more);
  await rig.open(serveHttp);
  const reader = await rig.token("reader", "read");
  const get = (path, token = reader) => fetch(rig.url + path, { headers: { authorization: `Bearer ${token}` } });
  const json = async (path) => (await get(path)).json();
  const refusal = async (...args) => {
    const reply = await get(...args);
    const { error } = await reply.json();
    expect(Object.keys(error)).toEqual(["code", "message", "hint"]);
    return `${reply.status} ${error.code}`;
  };
  return { ...rig, reader, get, json, refusal };
}

describe("without a token", () => {
  it("health says whether it is ready and leads, and nothing of the fleet", async () => {
    const { url, controller, show, refusal } = await served(null);
    const ask = (path) => fetch(url + path).then(async (reply) => [reply.status, await reply.json()]);
    expect(await ask("/healthz")).toEqual([200, { ok: true }]);
    expect(await ask("/readyz")).toEqual([503, { ready: false, leads: true }]);
    expect(await refusal("/v1/fleet")).toBe("503 not_ready");
    controller.leads = false;
    await show([one]);
    expect(await ask("/readyz")).toEqual([200, { ready: true, leads: false }]);
  });

  it("the page loads under a strict policy, and no other file does", async () => {
    const { url } = await served();
    const page = await fetch(url);
    expect(page.headers.get("content-security-policy")).toMatch(/^default-src 'none'; script-src 'self';.*frame-anc/);
    expect(await page.text()).not.toContain("acme");
    expect(await (await fetch(`${url}/assets/main.js`)).text()).not.toContain("import type");
    for (const file of ["tsconfig.json", "..%2Fdashboard.ts", "nope.js"]) {
      expect((await fetch(`${url}/assets/${file}`)).status).toBe(404);
    }
  });
});

it("keeps every read behind a live token of the right scope, sent as a header", async () => {
  const { url, get, refusal, token, tokens, reader } = await served();
  const [agent, operator] = [await token("outsider", "agent"), await token("admin", "operator")];
  for (const path of GUARDED) {
    expect(await refusal(path, "wrong")).toBe("401 unauthorized");
    expect(await refusal(path, agent)).toBe("403 forbidden");
    expect((await fetch(`${url}${path}?token=${reader}`, { headers: { cookie: `token=${reader}` } })).status).toBe(401);
    expect([(await get(path)).status, (await get(path, operator)).status]).toEqual([200, 200]);
  }
  await tokens.revoke("reader");
  expect(await refusal("/v1/fleet")).toBe("401 unauthorized");
});

it("shows the fleet, with a rollout that only the hosts know of, and no secret", async () => {
  const pending = { operation: "ab12", startedAt: 0, from: RELEASE, to: "7be01d3" };
  const { json } = await served(
    [running("acme-web-1", { release: "7be01d3" }), running("acme-web-2", { record: { pending } }), three],
    {
      signals: new Map([["acme-web-1", { lastMinute: { turnsPerMinute: 12 } }]]),
      outage: { since: 0, message: "It said token-of-acme-web-1." },
    },
  );
  const fleet = await json("/v1/fleet");
  expect(fleet).toMatchObject({
    leads: true,
    cost: { monthly: 36, budget: 100 },
    instances: [{ turnsPerMinute: 12, errorRate: null, diskUsedPercent: 31 }, { turnsPerMinute: null }, {}],
    rollouts: [{ id: "ab12", pool: "web", from: RELEASE, to: "7be01d3", changing: ["acme-web-2"], done: 1, total: 3 }],
  });
  expect(JSON.stringify(fleet)).not.toContain("token-of");
});

it("gives load, history and logs, and says what is wrong with a bad question", async () => {
  const series = [90, 30, 1].map((ago) => ({ at: Date.now() - ago * MINUTE, awake: ago, ready: 1 }));
  const { json, refusal, controller } = await served(undefined, {
    pools: new Map([["web", { load: series[2], series }]]),
  });
  expect((await json("/v1/pools/web/load")).points).toMatchObject([{ awake: 30, turnsPerMinute: null }, { awake: 1 }]);
  expect((await json("/v1/pools/web/load?minutes=120")).points).toHaveLength(3);
  for (const reason of ["older", "newer"]) {
    await controller.world.store.record({ at: 1, actor: "a", action: "scale", target: "web", reason, outcome: "held" });
  }
  expect((await json("/v1/history?limit=1&target=web")).entries).toMatchObject([{ reason: "newer" }]);
  expect(await json("/v1/instances/web-1/logs?lines=2")).toEqual({
    instance: "acme-web-1",
    lines: ["second", "third"],
  });

  expect(await refusal("/v1/pools/wbe/load")).toBe("404 unknown_pool");
  expect(await refusal("/v1/instances/web-9/logs")).toBe("404 unknown_instance");
  expect(await refusal("/v1/instances/web-3/logs")).toBe("409 not_running");
  expect(await refusal("/v1/nope")).toBe("404 not_found");
  for (const query of ["limit=0", "limit=many", "limit=501", "limti=1"]) {
    expect(await refusal(`/v1/history?${query}`)).toBe("400 bad_request");
  }
});

it("reports to Prometheus only what is known, and only while it is", async () => {
  const load = { at: 0, awake: 2, ready: 2, responseTimeMs: 1500 };
  const { get, show, controller } = await served(undefined, { pools: new Map([["web", { load, series: [] }]]) });
  const scrape = async () => (await (await get("/metrics")).text()).split("\n").filter((line) => /^creel/.test(line));
  for (const outcome of ["running", "done"]) controller.events.emit("recorded", { action: "wake", outcome });
  const lines = await scrape();
  expect(lines).toEqual(
    expect.arrayContaining([
      'creel_leader{fleet="acme"} 1',
      'creel_instances{pool="web",state="asleep",fleet="acme"} 1',
      'creel_pool_response_seconds{pool="web",fleet="acme"} 1.5',
      'creel_monthly_budget{currency="USD",fleet="acme"} 100',
      'creel_actions_total{action="wake",outcome="done",fleet="acme"} 1',
    ]),
  );
  expect(lines.join("\n")).not.toMatch(/turns_per_minute|acme-web-3|outcome="running"/);
  await show([one, two, three]);
  expect((await scrape()).join("\n")).not.toMatch(/asleep|response_seconds/);
  controller.view = undefined;
  expect((await scrape()).join("\n")).not.toContain("provider_up");
});

it("shows each channel's state in the API and to Prometheus", async () => {
  const { get, show } = await served();
  const telegram = { id: "telegram", account: "default", state: "down" };
  await show([{ ...one, channels: [{ ...telegram, detail: "Unauthorized" }] }, two]);
  expect((await (await get("/v1/fleet")).json()).instances.slice(0, 2)).toMatchObject([
    { healthy: false, degraded: true, channels: [telegram], note: "telegram is down: Unauthorized" },
    { degraded: false, channels: [] },
  ]);
  const labels = 'pool="web",name="acme-web-1",channel="telegram",account="default"';
  expect((await (await get("/metrics")).text()).split("\n")).toEqual(
    expect.arrayContaining([
      'creel_instance_degraded{pool="web",name="acme-web-1",fleet="acme"} 1',
      `creel_channel_state{${labels},state="down",fleet="acme"} 1`,
      `creel_channel_state{${labels},state="connected",fleet="acme"} 0`,
    ]),
  );
});

it("shows model spend in the API and to Prometheus, also a sleeper's, and names a model with no price", async () => {
  const { get, json, show, controller, refusal } = await served();
  const day = dayOf(Date.now(), "UTC");
  const amount = { tokens: 7000, cost: 5.25 };
  const spent = { day, daily: amount, monthly: amount, unpriced: false };
  await show([one, two, asleep(three, newLabels({ spent, paused: Date.now() + 60 * 60_000 }))]);
  await recordUsage(controller.world, one, [{ day, counter: "a", tokens: 900, cost: 0.5, unpriced: ['lo"cal/m'] }]);
  expect(await json("/v1/usage?days=2")).toMatchObject({
    cost: 5.75,
    instances: [{ tokens: 900, paused: false }, { tokens: null }, { tokens: 7000, paused: true }],
  });
  expect(await refusal("/v1/usage?days=91")).toMatch(/^400/);
  const text = await (await get("/metrics")).text();
  expect(text).toContain('creel_model_paused{pool="web",name="acme-web-3",fleet="acme"} 1');
  expect(text).toMatch(/^creel_model_cost_usd\{pool="web",name="acme-web-3",period="month",fleet="acme"\} 5.25$/m);
  expect(text).toContain('creel_model_unpriced{pool="web",name="acme-web-1",model="lo\\"cal/m",fleet="acme"} 1');
  expect(text).not.toMatch(/^creel_model_tokens.*acme-web-2/m);
});

it("names an address or a certificate that cannot be used: an error at the start, and an alert on reload", async () => {
  const { controller, reload, alerts, url } = await served();
  await expect(serveHttp(controller)).rejects.toMatchObject({ code: "port_unavailable", exitCode: 2 });
  const tls = { cert: import.meta.filename, key: import.meta.filename };
  reload({ ...SETTINGS, controller: { listen: await freePort(), tls } });
  await soon(() => alerts[0]?.text).toContain("controller.tls cannot be used");
  expect((await fetch(`${url}/healthz`)).status).toBe(200);
});
