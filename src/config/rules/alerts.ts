import { isDeepStrictEqual } from "node:util";
import { poolsOf, shortNames } from "../pools.ts";
import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";
import { sourceFor } from "../secrets.ts";

/** Alerts go to one place for the whole fleet, and their bot is no instance's. */
export function* alertProblems(fleet: Declared): Generator<Problem> {
  const { webhook, telegram } = fleet.alerts ?? {};
  const isPerInstance = (source = {}) => JSON.stringify(source).includes("${INSTANCE}");
  if (isPerInstance(webhook))
    yield { path: ["alerts", "webhook"], message: "The fleet has one webhook, for all instances. Remove ${INSTANCE}." };
  if (!telegram) return;
  const path = ["alerts", "telegram", "token"];
  if (isPerInstance(telegram.token))
    yield { path, message: "The fleet has one bot for alerts, for all instances. Remove ${INSTANCE}." };
  for (const [name, pool] of poolsOf(fleet)) {
    const [shared] =
      Object.entries({ ...fleet.secrets, ...pool.secrets }).find(([, source]) =>
        shortNames(pool).some((short) => isDeepStrictEqual(sourceFor(source, short), telegram.token)),
      ) ?? [];
    if (shared === undefined) continue;
    const problem = `Pool ${name} gets this token as ${shared}, so its agent could read and write as the controller.`;
    yield { path, message: `${problem} Ask @BotFather for a second bot.` };
    return;
  }
}
