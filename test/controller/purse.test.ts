import { expect, test } from "vitest";
import { Purse } from "../../src/controller/purse.ts";

const config = { budget: { monthly: 30 } };
const cost = (monthly) => ({ currency: "EUR", monthly, unpriced: [] });
const buying = (now, after) => ({ changes: [], cost: { now: cost(now), after: cost(after) } });

test("a purchase counts against an operation that looked before it ended, and against no later one", async () => {
  const purse = new Purse();
  using slow = purse.open(config);
  {
    using quick = purse.open(config);
    await quick.consent(buying(10, 25));
  }
  await expect(slow.consent(buying(10, 25))).rejects.toMatchObject({ code: "over_budget" });
  using later = purse.open(config);
  await later.consent(buying(25, 30));
});
