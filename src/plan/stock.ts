import type { Choice } from "../providers/provider.ts";
import { CreelError } from "../support/errors.ts";
import { list } from "../support/words.ts";

/** What a provider says can be ordered now. Undefined where it does not say. */
export type Stock = readonly Choice[] | undefined;

export function inStock(stock: Stock, { plan, region }: Choice): boolean {
  return stock?.some((choice) => choice.plan === plan && choice.region === region) ?? true;
}

/** Stock is only an indication, and an order that is refused costs nothing. So what is sold out is still tried, last. */
export function stockedFirst(stock: Stock, choices: readonly Choice[]): Choice[] {
  return choices.toSorted((a, b) => Number(inStock(stock, b)) - Number(inStock(stock, a)));
}

/** "cx23 in fsn1 and nbg1; cx33 in fsn1". */
export function describeChoices(choices: readonly Choice[]): string {
  const byPlan = Map.groupBy(choices, ({ plan }) => plan);
  return [...byPlan].map(([plan, some]) => `${plan} in ${list(some.map(({ region }) => region))}`).join("; ");
}

/** The refusal for choices that are all sold out. It names the same plans elsewhere, and other plans in these regions. */
export function soldOut(subject: string, choices: readonly Choice[], stock: Stock = []): CreelError {
  const elsewhere = stock.filter(({ plan }) => choices.some((choice) => choice.plan === plan));
  const nearby = [...Map.groupBy(stock, ({ region }) => region)]
    .filter(([region]) => choices.some((choice) => choice.region === region))
    .map(
      ([region, some]) =>
        `in ${region}, ${list(
          some.map(({ plan }) => plan),
          40,
        )}`,
    );
  const others = [describeChoices(elsewhere), ...nearby].filter(Boolean).join("; ");
  return new CreelError("no_capacity", `What ${subject} needs is sold out: ${describeChoices(choices)}.`, {
    hint: `Try again later, or list fallbacks under the pool's plan or region.${others && ` In stock now: ${others}.`}`,
  });
}
