import { poolsOf } from "../pools.ts";
import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";

/** A pool's model budget, over the fleet's, has an amount. */
export function* modelBudgetProblems(fleet: Declared): Generator<Problem> {
  const hasAmount = (budget: Declared["modelBudget"]) => budget?.daily !== undefined || budget?.monthly !== undefined;
  const message = "This sets no amount. Add `daily: 5` or `monthly: 60`, or remove it.";
  if (hasAmount(fleet.modelBudget)) return;
  const pools = poolsOf(fleet);
  if (fleet.modelBudget && !pools.some(([, pool]) => pool.modelBudget)) yield { path: ["modelBudget"], message };
  for (const [name, { modelBudget }] of pools) {
    if (modelBudget && !hasAmount(modelBudget)) yield { path: ["pools", name, "modelBudget"], message };
  }
}
