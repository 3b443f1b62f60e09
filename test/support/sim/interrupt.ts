import { expect } from "vitest";
import { CreelError } from "../../../src/support/errors.ts";
import { KILLED } from "./actor.ts";
import { copiesAtLarge, messagesKept, unrest, watchJoins } from "./health.ts";

/**
 * Where each mishap is worth trying, and what it does. Dying before a read leaves the same world as dying before the
 * next write, unless the provider is still at work on the last one.
 */
export const MISHAPS = {
  death: {
    fits: ({ kind, writes, what }, phase) => writes && what !== "lock" && (phase === "before" || kind === "api"),
    strike: (actor) => actor.kill(),
  },
  "a lost connection": {
    fits: ({ kind, writes, what }, phase) => kind === "ssh" && what !== "connect" && (writes || phase === "before"),
    strike: (_, { machine }) => machine.disconnect({ unnoticedFor: 10_000 }),
  },
};

export const CTRL_C = {
  fits: ({ writes, what }, phase) => writes && what !== "lock" && phase === "after",
  strike: (actor) => actor.interrupt(),
};

/**
 * Runs `command` on a copy of `arrange()` once for each of its steps, with the mishap there. Then `next` runs, with no
 * local state, and the fleet must be at rest, have lost no message, and satisfy `check`.
 */
export async function interruptEverywhere({ fits, strike }, { arrange, command, next = command, check }) {
  const start = await arrange();
  for (let point = 0; ; point++) {
    const sim = await start.fork();
    const said = messagesKept(sim);
    const unfit = watchJoins(sim);
    const actor = await sim.actor();
    const lastSeen = new Map();
    let [seen, where] = [0, ""];
    actor.onStep = (step, phase) => {
      // One turn of a polling loop is like the next.
      const recent = step.writes ? [] : (lastSeen.get(step.machine) ?? []);
      lastSeen.set(step.machine, step.writes ? [] : [...recent, step.what]);
      if (recent.includes(step.what) || !fits(step, phase) || seen++ !== point) return;
      where = `point ${point}, ${phase} ${step.what} ${step.machine?.name ?? ""}`;
      strike(actor, step);
    };
    const first = await actor.run(command).catch((error) => error);
    actor.kill();
    expect(copiesAtLarge(sim), where).toEqual([]);
    if (!where) return expect(point, "points of interruption").toBeGreaterThan(2);
    if (first instanceof Error && !(first instanceof CreelError) && first !== KILLED)
      expect(first.message, where).toBe("Interrupted.");

    await sim.clock.sleep(unnoticed(sim));
    const outcome = await sim.run(next).catch((error) => error);
    const context = `${where}; the next run: ${outcome?.message ?? "done"}`;
    expect([...unrest(sim), ...unfit, ...said.difference(messagesKept(sim))], context).toEqual([]);
    await check(sim, outcome instanceof Error ? outcome.exitCode : 0, context);
  }
}

function unnoticed({ machines, clock }) {
  return Math.max(0, ...machines.values().map(({ lock }) => (lock?.until ?? 0) - clock.now()));
}
