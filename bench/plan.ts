import { plan, up } from "../src/operations/up.ts";
import { simulate } from "../test/support/sim/sim.ts";
import { atMost, median } from "./kit.ts";

const PAGE = 100;
const RUNS = 5;

async function planOf(instances) {
  const sim = await simulate({ pools: { web: { instances } } });
  await sim.run(up);
  const times = [];
  let calls = 0;
  for (let run = 0; run < RUNS; run++) {
    const [started, before] = [performance.now(), sim.cloud.requests.length];
    const { changes } = await sim.run((op) => plan(op));
    if (changes.length > 0) throw new Error(`The plan has changes: ${JSON.stringify(changes[0])}`);
    times.push(performance.now() - started);
    calls = sim.cloud.requests.length - before;
  }
  return { ms: median(times), calls };
}

export async function measure() {
  const [small, large] = [await planOf(100), await planOf(1000)];
  return [
    atMost(
      "plan, more provider calls at 1,000 servers than at 100",
      large.calls - small.calls,
      900 / PAGE,
      "calls",
      `${large.calls} and ${small.calls}`,
    ),
    atMost(
      "plan, time at 1,000 servers against 100",
      large.ms / small.ms,
      10,
      "times",
      `${Math.round(large.ms)} ms and ${Math.round(small.ms)} ms`,
    ),
  ];
}
