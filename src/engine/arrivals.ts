import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { InstanceState } from "../model/instance.ts";
import { lacksToken } from "../model/secrets.ts";
import type { StepOf } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import type { Server } from "../providers/provider.ts";
import { createServer } from "../steps/create.ts";
import { CreelError, hasCode } from "../support/errors.ts";
import type { CatchUpOptions } from "./catch-up.ts";
import type { PoolGoal } from "./pool-goal.ts";
import { startInstance } from "./start-instance.ts";

interface Arrival {
  step: StepOf<"create" | "provision" | "start" | "wake">;
  pool: Pool;
  /** Undefined for a new instance. */
  observed: InstanceState | undefined;
  goal: Promise<PoolGoal>;
}

/** The instances that one plan brings into service. Those of a pool that shares a gateway token must agree on it. */
export class Arrivals {
  readonly #op: Operation;
  readonly #options: CatchUpOptions;
  readonly #tokenHolders: { pool: Pool; done: Promise<unknown> }[] = [];

  constructor(op: Operation, options: CatchUpOptions) {
    this.#op = op;
    this.#options = options;
  }

  /** Gives what was done, in the past tense. */
  bringUp(arrival: Arrival): Promise<string> {
    const done = this.#bringUp(arrival);
    if (!needsToken(arrival)) this.#tokenHolders.push({ pool: arrival.pool, done });
    return done;
  }

  async #bringUp(arrival: Arrival): Promise<string> {
    const op = this.#op;
    const { step, pool, observed } = arrival;
    const { target: name } = step;
    const goal = await arrival.goal;
    if (!observed && !goal.release) throw releaseMissing(pool, name);
    const server = await runningServer(op, arrival, goal);
    if (goal.agreeOn && needsToken(arrival)) await this.#awaitToken(pool, name);
    const options = { ...this.#options, rejoins: step.action !== "create" && step.rejoins === true };
    const release = await startInstance(op, { name, pool, server }, goal, options).catch((error: unknown) => {
      throw observed?.server ? error : afterPurchase(error);
    });
    if (!goal.release && release !== goal.id)
      op.report("warning", name, "Its pool's release is on no running host, so it keeps its own.");
    return `${step.action === "wake" ? "is awake" : "is up"} on release ${release}`;
  }

  /** Waits for an instance that has the pool's gateway token, so that this one can reuse it. */
  async #awaitToken(pool: Pool, name: string): Promise<void> {
    const holders = this.#tokenHolders.filter((holder) => holder.pool === pool);
    const outcomes = await Promise.allSettled(holders.map(({ done }) => done));
    if (holders.length === 0 || outcomes.some(({ status }) => status === "fulfilled")) return;
    const message = `${name} needs its pool's gateway token, and no instance that has it came up.`;
    throw new CreelError("token_missing", message, {
      hint: "Fix what kept the other instances from starting, and run the command again.",
    });
  }
}

function needsToken({ observed }: Arrival): boolean {
  return !observed || lacksToken(observed);
}

async function runningServer(
  op: Operation,
  { step: { target }, pool, observed }: Arrival,
  goal: PoolGoal,
): Promise<Server> {
  const server = observed?.server && (await op.provider.settled(observed.server, op.signal));
  if (!server) return timed(op, target, "create server", (op) => createServer(op, pool, target, goal.secrets.asOf));
  if (server.status !== "stopped") return server;
  op.report("step", target, "starting the server");
  return timed(op, target, "start server", () => need(op.provider, "power").start(server, op.signal));
}

/** A usage error exits 2, which would say that nothing has changed. */
function afterPurchase(error: unknown): unknown {
  if (!(error instanceof CreelError) || !hasCode(error, "secret_missing", "secret_outdated")) return error;
  return new CreelError(error.code, `${error.message}\n  Its server has been created.`, {
    hint: error.hint,
    cause: error,
  });
}

function releaseMissing(pool: Pool, name: string): CreelError {
  return new CreelError(
    "release_missing",
    `No running host has the release of pool ${pool.name}, which ${name} needs.`,
    {
      hint: "Wake one of its instances, or run `creel up` to give the pool the working tree's release.",
    },
  );
}
