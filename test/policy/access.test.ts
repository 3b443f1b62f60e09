import fc from "fast-check";
import { expect, test } from "vitest";
import { parseFleet } from "../../src/config/load.ts";
import { decideAccess, decideRate, scaleRefusal } from "../../src/policy/access.ts";
import { MINUTE, SECOND } from "../../src/support/clock.ts";

const pools = {
  web: { autoscale: { min: 2, max: 5 } },
  batch: { instances: 3 },
  staff: { instances: ["sales", "ops"] },
};
const teams = { leads: ["staff-ops", { token: "laptop" }] };
const fleet = (grants = []) =>
  parseFleet({ name: "acme", pools, access: { teams, grants } }, { dir: import.meta.dirname });

const instance = (pool, short) => ({ kind: "instance", name: `acme-${pool}-${short}`, pool });
const token = (name) => ({ kind: "token", name });
const [SALES, OPS] = [instance("staff", "sales"), instance("staff", "ops")];

const { access } = fleet([
  { to: "leads", pools: "web", actions: ["read", "scale"] },
  { to: "staff", pools: "web", actions: ["scale", "rollback"], approval: true },
  { to: ["web", "acme-staff-sales"], actions: "snapshot" },
]);

test.each([
  ["reading one's own pool needs no grant", instance("batch", 1), "read", "batch", "allow"],
  ["reading another does", instance("batch", 1), "read", "web", "refuse"],
  ["so does changing one's own", instance("batch", 1), "sleep", "batch", "refuse"],
  ["a team's instance", OPS, "read", "web", "allow"],
  ["a team's token", token("laptop"), "scale", "web", "allow"],
  ["a grant with approval", SALES, "scale", "web", "await-approval"],
  ["a grant without outweighs it", OPS, "scale", "web", "allow"],
  ["for that action only", OPS, "rollback", "web", "await-approval"],
  ["a pool's grant covers instances that come later", instance("web", 5), "snapshot", "web", "allow"],
  ["a grant without pools is for one's own", SALES, "snapshot", "staff", "allow"],
  ["and not for the other grantees' pools", SALES, "snapshot", "web", "refuse"],
  ["a token has no pool of its own", token("other"), "read", "web", "refuse"],
  ["a token named like an instance", token("acme-staff-ops"), "scale", "web", "refuse"],
  ["a token named like a team", token("leads"), "scale", "web", "refuse"],
])("%s", (_, caller, action, pool, expected) => {
  expect(decideAccess(access, caller, { action, pool }).action).toBe(expected);
});

test("a refusal says why, and what the caller may do", () => {
  expect(decideAccess(access, SALES, { action: "sleep", pool: "web" })).toMatchObject({
    reason: "No grant lets acme-staff-sales sleep in pool web.",
    hint:
      "It may read and snapshot in pool staff; scale (with approval) and rollback (with approval) in pool web. " +
      "An operator can grant more under access in fleet.yaml.",
  });
});

test("a list of grants allows just what the most generous of them does", () => {
  const [action, pool] = [fc.constantFrom("scale", "wake"), fc.constantFrom("web", "staff")];
  const to = fc.constantFrom("leads", "staff", "staff-sales", "web");
  const grants = fc.array(fc.record({ to, pools: pool, actions: action, approval: fc.boolean() }), { maxLength: 8 });
  const property = fc.property(
    grants,
    fc.constantFrom(SALES, OPS, token("laptop")),
    fc.record({ action, pool }),
    (all, caller, request) => {
      const rank = (some) =>
        ["refuse", "await-approval", "allow"].indexOf(decideAccess(fleet(some).access, caller, request).action);
      expect(rank(all)).toBe(Math.max(0, ...all.map((grant) => rank([grant]))));
    },
  );
  fc.assert(property, { seed: 1 });
});

test("a caller is refused exactly while its minute is full, and is told when to come back", () => {
  const limited = { ...access, requestsPerMinute: 3 };
  const property = fc.property(fc.array(fc.nat(30 * SECOND), { minLength: 20, maxLength: 40 }), (gaps) => {
    let [now, recent] = [0, []];
    const admitted = [];
    for (const gap of gaps) {
      now += gap;
      const decision = decideRate(limited, recent, now);
      recent = decision.recent;
      expect(decision.action).toBe(admitted.filter((at) => now - at < MINUTE).length < 3 ? "allow" : "refuse");
      if (decision.action === "allow") admitted.push(now);
      else expect(decideRate(limited, recent, now + decision.retryAfterMs).action).toBe("allow");
    }
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  ["within the bounds", 0, 5, {}, undefined],
  ["beyond max", 0, 6, {}, "Ask for a count from 2 to 5."],
  ["below min", 0, 1, {}, "Ask for a count from 2 to 5."],
  ["a fraction", 0, 2.5, {}, "Ask for a count from 2 to 5."],
  ["within the cooldown", 0, 3, { changedAt: -20 * SECOND }, "Try again in 40 s."],
  ["beyond what a fixed pool declares", 1, 4, {}, "Ask for a count from 1 to 3."],
])("a count %s", (_, pool, wanted, memory, hint) => {
  expect(scaleRefusal(fleet().pools[pool], wanted, memory, 0)?.hint).toBe(hint);
});
