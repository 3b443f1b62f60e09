import { up } from "../src/operations/up.ts";
import { LIMITS } from "../src/sandbox/api/limits.ts";
import { MINUTE } from "../src/support/clock.ts";
import { simulate } from "../test/support/sim/sim.ts";
import { atMost, seconds } from "./kit.ts";

const SERVERS = 100;
const BUILD_TIME = 3 * MINUTE;

export async function measure() {
  const sim = await simulate({ pools: { web: { instances: SERVERS } } }, { limits: true, buildTime: BUILD_TIME });
  const started = sim.clock.now();
  await sim.run(up);
  const took = sim.clock.now() - started;
  // The first creations go at once, and the last must still be built.
  const floor = (Math.ceil(SERVERS / LIMITS.creations) - 1) * MINUTE + BUILD_TIME;
  const { requests } = sim.cloud;
  return [
    atMost(
      `up of ${SERVERS} servers, over the floor`,
      100 * (took / floor - 1),
      5,
      "%",
      `${seconds(took)} and ${seconds(floor)}`,
    ),
    atMost(
      `up of ${SERVERS} servers, replies of 429`,
      requests.filter(({ status }) => status === 429).length,
      0,
      "replies",
      `of ${requests.length}`,
    ),
  ];
}
