import type { FleetConfig } from "../config/types.ts";
import type { Consent } from "../fleet/change.ts";
import { assertWithinBudget } from "../fleet/cost.ts";

/** Servers that are still on order are in no listing, so two operations could each spend the budget's last room. */
export class Purse {
  readonly #promised = new Map<symbol, number>();

  /** What one operation consents to counts against the others' until it is disposed of. */
  open(config: FleetConfig): { consent: Consent } & Disposable {
    const own = Symbol();
    return {
      consent: async ({ cost }) => {
        if (!cost || cost.after.monthly <= cost.now.monthly) return;
        const { now, after } = cost;
        this.#promised.delete(own);
        const others = this.#promised.values().reduce((sum, amount) => sum + amount, 0);
        assertWithinBudget(config, { now, after: { ...after, monthly: after.monthly + others } });
        this.#promised.set(own, after.monthly - now.monthly);
      },
      [Symbol.dispose]: () => this.#promised.delete(own),
    };
  }
}
