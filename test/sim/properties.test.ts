import fc from "fast-check";
import { expect, test } from "vitest";
import { Label } from "../../src/model/labels.ts";
import { budgetRefusal, monthlyCost } from "../../src/policy/budget.ts";
import { expiredReleases, expiredSnapshots, ROUTINE_KINDS } from "../../src/policy/retention.ts";
import { waves } from "../../src/policy/waves.ts";

const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 1, numRuns: 300 });

const rolloutPool = fc.record({
  size: fc.integer({ min: 1, max: 30 }),
  serving: fc.nat(30),
  leavesBalancer: fc.boolean(),
  canary: fc.nat(5),
  batch: fc.oneof(
    fc.record({ count: fc.integer({ min: 1, max: 9 }) }),
    fc.record({ percent: fc.integer({ min: 1, max: 100 }) }),
  ),
});

test("waves take each instance once and in order, within the canary, the batch and the balancer's spare members", () =>
  holds(fc.array(rolloutPool, { maxLength: 3 }), (shapes) => {
    const pools = shapes.map((shape, index) => ({ ...shape, name: String(index), deploy: shape }));
    const candidates = pools.flatMap((pool) =>
      Array.from({ length: pool.size }, (_, n) => ({ pool, n, leavesBalancer: pool.leavesBalancer })),
    );
    const order = waves(candidates, (name) => pools[name].serving);
    for (const pool of pools) {
      const own = order.map((wave) => wave.filter((candidate) => candidate.pool === pool).map(({ n }) => n));
      expect(own.flat()).toEqual([...Array(pool.size).keys()]);
      const batch = pool.batch.count ?? (pool.size * pool.batch.percent) / 100;
      const spare = pool.leavesBalancer ? pool.serving - 1 : Infinity;
      const over = own.filter(
        ({ length }, i) => length > Math.max(1, Math.min(spare, (i === 0 && pool.canary) || batch)),
      );
      expect(over).toEqual([]);
    }
  }));

const snapshots = fc
  .array(
    fc.record({
      instance: fc.constantFrom("a", "b"),
      kind: fc.constantFrom(...ROUTINE_KINDS, "manual", "forensic", "final"),
      status: fc.constantFrom("available", "available", "pending", "failed"),
      asleep: fc.boolean(),
      used: fc.boolean(),
      createdAt: fc.nat(50),
    }),
    { maxLength: 40, size: "max" },
  )
  .map((all) =>
    all.map((one, index) => {
      const labels = { [Label.instance]: one.instance, [Label.kind]: one.kind };
      return { ...one, id: `s${index}`, labels: one.asleep ? { ...labels, [Label.asleep]: "1" } : labels };
    }),
  );

test("a snapshot expires only if it is routine, unused, and failed or outlived by enough usable ones", () =>
  holds(snapshots, fc.nat(3), (all, keep) => {
    const rule = { kinds: ROUTINE_KINDS, keep, inUse: all.filter(({ used }) => used).map(({ id }) => id) };
    const expired = expiredSnapshots(all, rule);
    const left = all.filter((snapshot) => !expired.includes(snapshot));
    const newer = ({ instance, kind, createdAt }, by) =>
      left.filter(
        (o) => o.instance === instance && o.kind === kind && o.status === "available" && o.createdAt >= createdAt + by,
      );
    const free = ({ kind, used, asleep, status }) =>
      ROUTINE_KINDS.includes(kind) && !used && !asleep && status !== "pending";
    expect(expired.filter((one) => !free(one) || (one.status !== "failed" && newer(one, 0).length < keep))).toEqual([]);
    expect(left.filter((one) => free(one) && (one.status === "failed" || newer(one, 1).length >= keep))).toEqual([]);
  }));

const id = fc.constantFrom(..."abcdefghij");

test("the current, previous and pending releases never expire, and few others stay", () =>
  holds(
    fc.uniqueArray(id, { minLength: 2 }),
    id,
    id,
    fc.integer({ min: 1, max: 6 }),
    ([release, ...earlier], from, to, keep) => {
      const present = [..."abcdefghij"];
      const expired = expiredReleases(present, { verified: { release }, earlier, pending: { from, to } }, keep);
      const left = present.filter((one) => !expired.includes(one));
      expect(left).toEqual(expect.arrayContaining([release, earlier[0], from, to, ...earlier.slice(0, keep - 1)]));
      expect(left.filter((one) => one !== from && one !== to).length).toBeLessThanOrEqual(Math.max(2, keep));
    },
  ));

const PRICES = { small: 4.35, medium: 9.9, large: 31.07 };
const CATALOG = { currency: "EUR", server: (plan) => PRICES[plan] };
const orders = fc.array(fc.subarray([...Object.keys(PRICES), "unpriced"], { minLength: 1 }));
const costOf = (servers) =>
  monthlyCost({ servers: servers.map((plans) => ({ plans, regions: ["r"] })), snapshots: [], balancers: [] }, CATALOG);

test("whichever fallback has room, the bill is within the estimate", () =>
  holds(orders, fc.nat(), (servers, choice) => {
    const bought = servers.map((plans, index) => [plans[(choice + index) % plans.length]]);
    expect(costOf(bought).monthly).toBeLessThanOrEqual(costOf(servers).monthly);
    expect(costOf(bought).unpriced.length > 0).toBe(bought.flat().includes("unpriced"));
  }));

test("no run of allowed changes passes the budget, and saving is never refused", () =>
  holds(orders, fc.array(orders), fc.nat(200), (first, wishes, budget) => {
    let now = costOf(first);
    const ceiling = Math.max(budget, now.monthly);
    for (const after of wishes.map(costOf)) {
      if (budgetRefusal(now, after, budget) === undefined) now = after;
      else expect(after.monthly).toBeGreaterThan(Math.max(budget, now.monthly));
      expect(now.monthly).toBeLessThanOrEqual(ceiling);
    }
  }));
