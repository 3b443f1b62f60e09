import type { FleetConfig } from "../config/types.ts";
import type { Consent } from "../fleet/change.ts";
import { assertWithinBudget } from "../fleet/cost.ts";

interface Account {
  promised: number;
  /** Every account that was open while this one was. What they bought may be missing from its listing. */
  rivals: Set<Account>;
}

/** Servers that are still on order are in no listing, so two operations could each spend the budget's last room. */
export class Purse {
  readonly #open = new Set<Account>();

  /** What one operation consents to counts against all that begin before it is disposed of. */
  open(config: FleetConfig): { consent: Consent } & Disposable {
    const own: Account = { promised: 0, rivals: new Set(this.#open) };
    for (const rival of this.#open) rival.rivals.add(own);
    this.#open.add(own);
    return {
      consent: async ({ cost }) => {
        if (!cost || cost.after.monthly <= cost.now.monthly) return;
        const { now, after } = cost;
        const others = own.rivals.values().reduce((sum, { promised }) => sum + promised, 0);
        assertWithinBudget(config, { now, after: { ...after, monthly: after.monthly + others } });
        own.promised = after.monthly - now.monthly;
      },
      [Symbol.dispose]: () => {
        this.#open.delete(own);
        own.rivals.clear();
      },
    };
  }
}
