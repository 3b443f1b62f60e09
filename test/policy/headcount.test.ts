import fc from "fast-check";
import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { classify } from "../../src/model/instance.ts";
import { newLabels } from "../../src/model/labels.ts";
import { listingOf } from "../../src/model/observation.ts";
import { planSteps } from "../../src/plan/planner.ts";
import { affordableCount, scaledSpec } from "../../src/plan/scale.ts";

/** A pool whose instances are in these states, by number. A server costs 10, and `none` leaves a number free. */
function world(states, monthly = undefined) {
  const settings = { name: "acme", budget: monthly && { monthly }, pools: { web: { autoscale: { max: 6 } } } };
  const config = parseFleet(settings, { dir: import.meta.dirname });
  const reports = new Map();
  const [servers, snapshots] = [[], []];
  for (const [index, state] of states.entries()) {
    const name = `acme-web-${index + 1}`;
    const asleep = ["asleep", "hibernated"].includes(state) ? 1 : undefined;
    const labels = newLabels({ pool: "web", instance: name, asleep });
    const status = { asleep: "stopped", stopped: "stopped", building: "building" }[state] ?? "running";
    if (state === "hibernated") snapshots.push({ id: name, status: "available", labels });
    else if (state !== "none") servers.push({ id: name, status, plan: "small", region: "north", labels });
    const record = { verified: state === "new" ? undefined : { release: "a" }, earlier: [] };
    const host = { record, current: { manifest: { id: "a" } } };
    reports.set(
      name,
      state === "unreachable" ? { error: "silent" } : { host, readiness: { ready: state === "running" } },
    );
  }
  const listing = listingOf({ servers, snapshots, balancers: new Map() }, () => true);
  const input = {
    config,
    now: 0,
    observation: {
      ...listing,
      instances: listing.instances.map((listed) => classify(listed, reports.get(listed.name))),
    },
    defaults: { plan: "small", region: "north" },
    catalog: { currency: "USD", server: () => 10, snapshot: () => 0 },
  };
  return [input, config.pools[0]];
}

function steps(states, count) {
  const [input, pool] = world(states);
  const plan = planSteps(scaledSpec(input.observation, pool, { count, reason: "why" }), input);
  return plan.steps.map(({ action, target }) => `${action} ${target.at(-1)}`);
}

test.each([
  ["there already", ["running", "asleep"], 1, []],
  ["sleepers before new servers", ["running", "hibernated"], 3, ["wake 2", "create 3"]],
  ["a stopped server before a snapshot", ["running", "hibernated", "asleep"], 2, ["wake 3"]],
  ["the lowest free numbers", ["none", "running", "none", "running"], 5, ["create 1", "create 3", "create 5"]],
  ["an interrupted scale-out is finished", ["running", "building", "new"], 3, ["provision 2", "provision 3"]],
  ["a server that a person stopped is left", ["running", "stopped"], 2, ["create 3"]],
  ["newest first", ["running", "running", "running"], 1, ["sleep 3", "sleep 2"]],
  ["the sick before the well", ["sick", "running"], 1, ["sleep 1"]],
  ["never down to a dead host alone", ["unreachable", "running"], 1, []],
])("%s", (_, states, count, expected) => {
  expect(steps(states, count)).toEqual(expected);
});

test.each([
  ["no budget", ["running"], undefined, 6],
  ["room for two more", ["running"], 39, 3],
  ["a stopped server is paid for already", ["running", "asleep"], 20, 2],
  ["a hibernated one is not", ["running", "hibernated"], 15, 1],
  ["over budget already", ["running", "running", "asleep"], 5, 3],
])("affordable count: %s", (_, states, budget, expected) => {
  expect(affordableCount(...world(states, budget))).toBe(expected);
});

test("scaling reaches the count, touches each instance once, and removes none", () => {
  const states = fc.array(fc.constantFrom("running", "sick", "asleep", "hibernated", "none"), { maxLength: 6 });
  const property = fc.property(states, fc.integer({ min: 1, max: 6 }), (pool, count) => {
    const after = [...pool];
    const changes = steps(pool, count).map((step) => step.split(" "));
    for (const [action, number] of changes) {
      const from = { create: ["none"], wake: ["asleep", "hibernated"], sleep: ["running", "sick"] }[action];
      expect(from).toContain(pool[number - 1] ?? "none");
      after[number - 1] = action === "sleep" ? "asleep" : "running";
    }
    expect(new Set(changes.map(([, number]) => number)).size).toBe(changes.length);
    expect(after.filter((state) => ["running", "sick"].includes(state))).toHaveLength(count);
  });
  fc.assert(property, { seed: 1 });
});
