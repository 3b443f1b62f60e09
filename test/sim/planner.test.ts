import fc from "fast-check";
import { expect, test } from "vitest";
import { plan, up } from "../../src/operations/up.ts";
import { running, sleep } from "../support/sim/fleets.ts";
import { messagesKept, unrest } from "../support/sim/health.ts";

const api =
  (method, route, body?) =>
  (sim, { id }) =>
    sim.cloud.call(method, route.replace("ID", id), body);

/** What may have happened to an instance since the last `up`. None of it loses a message. */
const FATES = {
  untouched() {},
  asleep: (sim, { name }) => sim.run(sleep(name)),
  hibernated: (sim, { name }) => sim.run(sleep(name, "hibernate")),
  stopped: api("POST", "/servers/ID/stop"),
  resized: api("PUT", "/servers/ID", { plan: "vps-4c-8gb" }),
  dropped: api("DELETE", "/load-balancers/front/members/ID"),
  edited: (_, machine) => machine.editSkill("greet", "edited"),
  crashed: (_, machine) => Object.assign(machine, { process: undefined }),
  wiped: (_, { disk }) => Object.assign(disk, { secrets: {}, setup: undefined }),
};

const situation = fc.record({
  fates: fc.array(fc.constantFrom(...Object.keys(FATES)), { minLength: 3, maxLength: 3 }),
  pool: fc.constantFrom("web", "web", "web", "renamed"),
  instances: fc.integer({ min: 1, max: 4 }),
  size: fc.constantFrom("vps-2c-4gb", "vps-4c-8gb"),
  greet: fc.constantFrom("v1", "v2"),
  version: fc.constantFrom("2026.9.4", "2026.9.6"),
  snapshot: fc.boolean(),
});

test("applying a plan converges, and loses memory only where it was told to and said so", async () => {
  const start = await running({ instances: 3 });
  const property = fc.asyncProperty(situation, async ({ fates, pool, instances, size, greet, version, snapshot }) => {
    const sim = await start.fork();
    for (const [index, fate] of fates.entries()) await FATES[fate](sim, sim.machine(`web-${index + 1}`));
    await sim.clock.sleep(60_000);
    sim.settings.pools = { [pool]: { ...sim.settings.pools.web, instances, plan: size } };
    sim.settings.openclaw.version = version;
    sim.tree.skills.greet = greet;

    const planned = await sim.run((op) => plan(op, { snapshot }));
    const { changes } = await sim.run((op, consent) => up(op, consent, { snapshot }));
    expect(changes).toEqual(planned.changes);
    expect([unrest(sim), (await sim.run(plan)).changes]).toEqual([[], []]);
    const forgotten = changes.filter(({ reason }) => !snapshot && /memory is lost|snapshot is deleted/.test(reason));
    const lost = messagesKept(start).difference(messagesKept(sim));
    expect([...lost.difference(new Set(forgotten.map(({ target }) => `hello ${target}`)))]).toEqual([]);
  });
  await fc.assert(property, { seed: 1, numRuns: 50 });
});
