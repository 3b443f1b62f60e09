import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Meter, MOST_RUNS } from "../../src/plugin/meter.ts";
import { newTally, registerSignals } from "../../src/plugin/signals.ts";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";

const USER = { sessionKey: "agent:main:openai-user:ann", trigger: "user" };

/** The plugin in a gateway that has run for `age`, fed the events that OpenClaw 2026.9.6 sends. */
function plugged(age = MINUTE) {
  let [now, runs] = [0, 0];
  const on = {};
  const api = {
    on: (name, handler) => (on[name] = handler),
    agent: { events: { registerAgentEventSubscription: ({ handle }) => (on.lifecycle = handle) } },
    registerHttpRoute: ({ handler }) => (on.route = handler),
  };
  registerSignals(
    api,
    newTally(() => now),
  );
  now = age;
  return {
    on,
    pass: (ms) => (now += ms),
    read() {
      let body = "";
      on.route({}, { writeHead() {}, end: (text) => (body = text) });
      return JSON.parse(body);
    },
    begin(context = USER) {
      const runId = `run-${++runs}`;
      on.before_model_resolve({}, { runId, ...context });
      return {
        attempt(outcome) {
          on.before_agent_run({}, { runId, ...context });
          on.model_call_ended({ runId, outcome });
          on.lifecycle({ runId, data: { phase: "finishing" } });
        },
        end: (data = {}) => on.lifecycle({ runId, sessionKey: context.sessionKey, data: { phase: "end", ...data } }),
      };
    },
  };
}

test("a fresh process reports what it does not know as absent", () => {
  const { read, pass } = plugged(9 * SECOND);
  const unknown = { outcomes: 0 };
  expect(read()).toEqual({
    format: 1,
    countingForMs: 9000,
    inFlight: 0,
    lastMinute: unknown,
    lastTenSeconds: unknown,
    slices: [],
  });
  pass(SECOND);
  expect([read().lastTenSeconds.turnsPerMinute, read().lastMinute.turnsPerMinute]).toEqual([0, undefined]);
});

test("a spike shows in full within ten seconds, and then fades", () => {
  const { begin, read, pass } = plugged();
  for (let i = 0; i < 50; i++) {
    pass(200);
    begin().end();
  }
  expect([read().lastTenSeconds.turnsPerMinute, read().lastMinute.turnsPerMinute]).toEqual([300, 50]);
  pass(10 * SECOND);
  expect([read().lastTenSeconds.turnsPerMinute, read().lastMinute.turnsPerMinute]).toEqual([0, 50]);
  pass(3 * HOUR);
  expect(read()).toMatchObject({ idleForMs: 3 * HOUR + 10 * SECOND, lastMinute: { turnsPerMinute: 0, outcomes: 0 } });
});

test("slices tell when the turns of the last ten seconds began, and which still run", () => {
  const { begin, read, pass } = plugged();
  begin();
  begin().end();
  begin({ trigger: "heartbeat" });
  pass(SECOND);
  begin();
  const [one, none] = [
    { began: 1, running: 1 },
    { began: 0, running: 0 },
  ];
  expect(read().slices).toEqual([one, none, { began: 2, running: 1 }]);
  pass(9 * SECOND);
  expect(read().slices).toEqual([...Array(18).fill(none), one]);
});

test("response time is the median of answered turns, with their wait in the queue", () => {
  const { begin, read } = plugged();
  for (const took of [900, 30_000, 2000]) begin().end({ startedAt: 5000, endedAt: 5000 + took });
  begin().end({ phase: "error", startedAt: 1, endedAt: 90_000 });
  expect(read().lastMinute).toEqual({ turnsPerMinute: 4, responseTimeMs: 2000, errorRate: 0.25, outcomes: 4 });
});

test("a model outage is an error at once, and neither demand nor slowness", () => {
  const { begin, read, pass } = plugged();
  const turn = begin();
  for (let i = 0; i < 8; i++) turn.attempt("error");
  expect(read().lastMinute).toEqual({ turnsPerMinute: 1, errorRate: 1, outcomes: 1 });
  pass(2 * MINUTE);
  turn.attempt("error");
  turn.end({ phase: "error", aborted: true });
  expect(read().lastMinute).toEqual({ turnsPerMinute: 0, errorRate: 1, outcomes: 1 });
});

test("a turn that a fallback model saves is one answered turn", () => {
  const { begin, read } = plugged();
  const turn = begin();
  turn.attempt("error");
  turn.end({ phase: "error" });
  turn.attempt("completed");
  expect(read().inFlight).toBe(1);
  turn.end();
  expect(read().lastMinute).toMatchObject({ turnsPerMinute: 1, errorRate: 0, outcomes: 1 });
});

test("a caller who leaves a healthy turn is no error", () => {
  const { begin, read } = plugged();
  begin().end({ phase: "error", aborted: true });
  expect(read().lastMinute).toEqual({ turnsPerMinute: 1, outcomes: 0 });
});

test("a turn that fails before its first attempt is counted", () => {
  const { on, read } = plugged();
  on.lifecycle({ runId: "a", sessionKey: USER.sessionKey, data: { phase: "error" } });
  on.lifecycle({ runId: "b", sessionKey: "agent:main:openai-user:creel-smoke", data: { phase: "error" } });
  expect(read().lastMinute).toEqual({ turnsPerMinute: 1, errorRate: 1, outcomes: 1 });
});

test.each([
  [false, { sessionKey: "agent:main:openai-user:creel-smoke-4f1c", trigger: "user" }],
  [false, { sessionKey: "agent:main:main", trigger: "heartbeat" }],
  [false, { sessionKey: "agent:main:main", trigger: "memory" }],
  [false, { sessionKey: "agent:main:cron:review:run:1", trigger: "cron" }],
  [true, { sessionKey: "agent:main:cron:report:run:1", trigger: "cron", jobId: "report" }],
  [true, { sessionKey: "agent:main:telegram:direct:creel-smoke", trigger: "user" }],
])("activity is %s for %j", async (counts, context) => {
  const { begin, on, read } = plugged();
  const jobs = [{ id: "review", declarationKey: "skill-collection-review:main" }, { id: "report" }];
  await on.cron_changed({ action: "started" }, { getCron: () => ({ list: async () => jobs }) });
  const turn = begin(context);
  expect(read().inFlight).toBe(Number(counts));
  turn.end();
  expect([read().idleForMs, read().lastMinute.turnsPerMinute]).toEqual(counts ? [0, 1] : [undefined, 0]);
});

test("a long turn stays in flight, and one that never ends is given up", () => {
  const { begin, read, pass } = plugged();
  begin();
  pass(50 * MINUTE);
  expect(read()).toMatchObject({ inFlight: 1, idleForMs: 0 });
  pass(20 * MINUTE);
  expect(read()).toMatchObject({ inFlight: 0, idleForMs: 70 * MINUTE });
});

test("memory is bounded", () => {
  const meter = new Meter(() => 0);
  for (let i = 0; i < 2 * MOST_RUNS; i++) meter.attempt(String(i), true);
  expect(meter.read().inFlight).toBe(MOST_RUNS);
});

test("the plugin imports nothing that a gateway lacks", () => {
  const folder = join(import.meta.dirname, "../../src/plugin");
  const source = readdirSync(folder).map((name) => readFileSync(join(folder, name), "utf8"));
  const imports = [...source.join("\n").matchAll(/ from "(.*)";/g)].map(([, name]) => name);
  expect(imports).toContain("./meter.ts");
  expect(imports.filter((name) => !/^(node:|\.\/)/.test(name))).toEqual([]);
});
