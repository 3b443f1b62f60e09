import { expect, test } from "vitest";
import { DAY, HOUR, MINUTE } from "../../src/support/clock.ts";
import { awake, offerLoad, serve } from "../support/sim/controller.ts";
import { running } from "../support/sim/fleets.ts";
import { messagesKept, unrest } from "../support/sim/health.ts";
import { EPOCH } from "../support/sim-clock.ts";

const STEP = 5 * MINUTE;
const [MAX, PRICE, BUDGET] = [6, 10, 60];
const span = (day, hour, hours) => (time) =>
  time >= day * DAY + hour * HOUR && time < day * DAY + (hour + hours) * HOUR;
const [spike, nightSpike] = [span(1, 20, 0.5), span(5, 2, 1)];
const [overBudget, overMax] = [span(3, 12, 1), span(5, 12, 1)];
const hugeSpike = (time) => overBudget(time) || overMax(time);
const BUDGET_ENDS_AT = 5 * DAY;
const [modelDown, providerDown] = [span(2, 7, 2), span(4, 16, 5)];

/** Messages a minute: a daily wave from 20 to 320, with a tenth of noise. Callers try again while the model is down. */
function demand(time) {
  const wave = 170 - 150 * Math.cos((2 * Math.PI * time) / DAY);
  const noise = 1 + 0.1 * Math.sin(Math.floor(time / MINUTE) ** 2);
  const extra = hugeSpike(time) ? 3000 : spike(time) || nightSpike(time) ? 330 : 0;
  return (wave * noise + extra) * (modelDown(time) ? 3 : 1);
}

test("a week of daily load, spikes and outages has no flapping, and stays within max and the budget", {
  timeout: 10 * MINUTE,
}, async () => {
  const web = {
    instances: 1,
    loadBalancer: { name: "front" },
    autoscale: { max: MAX, stableFor: "10m" },
    idle: { action: "hibernate" },
  };
  const sim = await running(
    {},
    {
      pools: { web, staff: { instances: ["ann"] } },
      provider: { type: "raksmart", prices: { plans: { "vps-2c-4gb": PRICE } } },
      budget: { monthly: BUDGET },
      controller: { interval: `${STEP / MINUTE}m` },
      schedule: { nightly: { cron: "0 3 * * *", job: "snapshot", pool: "staff", keep: 2 } },
    },
  );
  const time = () => sim.clock.now() - EPOCH;
  offerLoad(sim, () => demand(time()));
  const { runtime, history, lines, local } = await serve(sim);

  const samples = [];
  const said = [];
  sim.cloud.faults.fail({ on: () => providerDown(time()), times: Infinity, status: 503 });
  while (time() < 7 * DAY) {
    sim.model.down = modelDown(time());
    const { world } = runtime;
    if (time() >= BUDGET_ENDS_AT && world.config.budget)
      runtime.reload({ ...world, config: { ...world.config, budget: undefined } });
    await sim.clock.sleep(STEP);
    samples.push({ time: time(), count: awake(sim).length, servers: sim.cloud.state.servers.length });
    if (samples.length % 100 === 0 && sim.members.at(-1).hear(`note ${time()}`)) said.push(`note ${time()}`);
  }

  const during = (period) => samples.filter((sample) => period(sample.time)).map(({ count }) => count);
  const bills = samples.filter(({ time }) => time < BUDGET_ENDS_AT).map(({ servers }) => servers * PRICE);
  expect([Math.max(...bills), Math.max(...samples.map(({ count }) => count))]).toEqual([BUDGET, MAX]);
  expect([during(nightSpike).at(-1), during(span(6, 12, 1)).at(-1), samples.at(-1).count]).toEqual([4, 4, 1]);
  expect([new Set(during(modelDown).slice(1)).size, new Set(during(providerDown)).size]).toEqual([1, 1]);

  // The wave turns twice a day, and each of the two spikes off its peak adds two turns.
  const moves = samples.flatMap(({ count }, n) => Math.sign(count - (samples[n - 1]?.count ?? count)) || []);
  expect(moves.filter((way, n) => n > 0 && way !== moves[n - 1]).length).toBeLessThanOrEqual(2 * 7 + 4);
  const starved = samples.filter(
    ({ time, count }) => demand(time) / count > 115 && !hugeSpike(time) && !modelDown(time),
  );
  expect(starved.length).toBeLessThan(10);

  expect([unrest(sim), said.filter((note) => !messagesKept(sim).has(note))]).toEqual([[], []]);
  expect([await history({ action: "restart" }), await history({ outcome: "failed" })]).toEqual([[], []]);
  expect(await history({ action: "run", outcome: "done" })).toHaveLength(7);
  expect((await history()).length).toBeLessThan(1000);
  // Model usage takes one more for each instance.
  expect((await local.query("SELECT key FROM creel_documents WHERE collection <> 'usage'")).length).toBeLessThan(15);
  expect(lines.filter(({ alert }) => alert).length).toBeLessThan(25);
});
