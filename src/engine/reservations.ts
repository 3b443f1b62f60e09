// A server that is still on order is in no listing, so two commands could each spend the budget's last room.
// Each notes what it is about to buy in the store, and counts what the others have noted since it began.
// Commands that share no store see only each other's servers, so one that has waited lists them again before it buys.

import { z } from "zod";
import type { Operation } from "../context/operation.ts";
import { formatOf } from "../host/releases/fingerprint.ts";
import { identify } from "../model/instance.ts";
import { budgetRefusalOf, type CostInput, purchases } from "../plan/cost.ts";
import type { Placement } from "../plan/placement.ts";
import type { Step } from "../plan/step.ts";
import { monthlyCost } from "../policy/budget.ts";
import { SECOND } from "../support/clock.ts";
import { assertFormat, CreelError } from "../support/errors.ts";

const [COLLECTION, KEY, FORMAT] = ["budget", "reservations", 1];
/** A provider's list may be this old anyway. */
const LISTING_LASTS = 5 * SECOND;

const ledgerSchema = z.object({
  format: z.number(),
  /** Counts the ends of reservations. It orders them without trusting any machine's clock. */
  ends: z.number(),
  /** By instance, what its server will cost a month. Its buyer holds the instance's name until it has `ended`. */
  servers: z.record(z.string(), z.object({ monthly: z.number(), ended: z.number().optional() })),
});
type Ledger = z.infer<typeof ledgerSchema>;

export class Reservations implements AsyncDisposable {
  readonly #op: Operation;
  readonly #endsBefore: number;
  readonly #openedAt: number;
  #own: string[] = [];
  #reserved: { input: CostInput; steps: readonly Step[] } | undefined;

  /** Call it before listing the servers. */
  static async open(op: Operation): Promise<Reservations> {
    if (!op.config.budget) return new Reservations(op, 0);
    const ledger = read(await op.store.get(COLLECTION, KEY));
    const open = Object.keys(ledger.servers).filter((name) => ledger.servers[name]?.ended === undefined);
    const taken = await Promise.all(open.map((name) => op.locks.isTaken(name)));
    const abandoned = open.filter((_, index) => !taken[index]);
    return new Reservations(op, abandoned.length > 0 ? await end(op, abandoned) : ledger.ends);
  }

  private constructor(op: Operation, endsBefore: number) {
    this.#op = op;
    this.#endsBefore = endsBefore;
    this.#openedAt = op.clock.now();
  }

  /** Reserves what these steps buy, and throws if that and the other reservations together pass the budget. */
  async reserve(input: CostInput, steps: readonly Step[]): Promise<void> {
    const priceOf = (server: Placement) =>
      monthlyCost({ servers: [server], snapshots: [], balancers: [] }, input.catalog).monthly;
    const own = [...purchases(input, steps)].map(([name, server]) => [name, { monthly: priceOf(server) }] as const);
    if (!input.config.budget || own.length === 0) return;
    const listed = new Map(
      input.observation.servers.map((server) => [
        identify(server).name,
        priceOf({ plans: [server.plan], regions: [server.region] }),
      ]),
    );
    let refusal: CreelError | undefined;
    await this.#op.store.update(COLLECTION, KEY, (document) => {
      const ledger = read(document);
      const reserved = Object.entries(ledger.servers)
        .filter(([name, { ended = Infinity }]) => ended > this.#endsBefore && !own.some(([mine]) => mine === name))
        .reduce((sum, [name, { monthly }]) => sum + Math.max(0, monthly - (listed.get(name) ?? 0)), 0);
      refusal = budgetRefusalOf(input, steps, reserved);
      return refusal ? ledger : { ...ledger, servers: { ...ledger.servers, ...Object.fromEntries(own) } };
    });
    if (refusal) throw refusal;
    this.#own = own.map(([name]) => name);
    this.#reserved = { input, steps };
  }

  /** Throws if servers that others have bought since the plan was made leave no room for what it reserved. */
  async confirm(): Promise<void> {
    const { provider, clock, signal } = this.#op;
    if (!this.#reserved || clock.now() - this.#openedAt < LISTING_LASTS) return;
    const { input, steps } = this.#reserved;
    const observation = { ...input.observation, servers: await provider.servers(signal) };
    const refusal = budgetRefusalOf({ ...input, observation }, steps);
    if (!refusal) return;
    // A usage error exits 2, which would say that nothing has changed.
    const message = `${refusal.message}\n  Its servers have changed since this command made its plan.`;
    throw new CreelError(refusal.code, message, { hint: refusal.hint });
  }

  /** If the store is gone, the next command finds the names free and ends these reservations itself. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#own.length > 0) await end(this.#op, this.#own).catch(() => {});
  }
}

async function end({ store }: Operation, names: readonly string[]): Promise<number> {
  let ends = 0;
  await store.update(COLLECTION, KEY, (document) => {
    const ledger = read(document);
    ends = ++ledger.ends;
    for (const name of names) if (ledger.servers[name]) ledger.servers[name].ended = ends;
    return ledger;
  });
  return ends;
}

function read(document: unknown): Ledger {
  assertFormat("The budget's reservations", formatOf(document), FORMAT);
  return ledgerSchema.safeParse(document).data ?? { format: FORMAT, ends: 0, servers: {} };
}
