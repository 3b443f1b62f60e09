import { dirname } from "node:path";
import PQueue from "p-queue";
import pRetry from "p-retry";
import { readEnv } from "../../config/load.ts";
import { invalidConfig } from "../../config/problems.ts";
import { actorFrom, openWorld } from "../../context/open-world.ts";
import { type Operation, operate, type ProgressEvent } from "../../context/operation.ts";
import { MINUTE, SECOND, systemClock } from "../../support/clock.ts";
import { hasCode } from "../../support/errors.ts";
import { configOf, type Definition } from "./definition.ts";

/** Pulumi sends the steps that are ready within moments of each other. */
const QUIET = SECOND / 5;
const LOCK_PATIENCE = 5 * MINUTE;

/** One operation at a time, so that resources do not compete for locks or for the provider's rate limits. */
const turns = new PQueue({ concurrency: 1 });

/**
 * Makes one operation of the requests that arrive together, and gives each the same result. The executor then sees
 * them as `creel up` would: it lists once, restarts in waves, and gives a load balancer's members one token.
 */
export function batched<Item, Result>(
  purpose: string,
  work: (op: Operation, items: Item[], definition: Definition) => Promise<Result>,
): (definition: Definition, item: Item) => Promise<Result> {
  const waiting = new Map<string, { items: Item[]; result: Promise<Result> }>();
  return (definition, item) => {
    const key = JSON.stringify(definition);
    const items = waiting.get(key)?.items ?? [];
    items.push(item);
    const result =
      waiting.get(key)?.result ??
      turns.add(async () => {
        for (let seen = 0; seen < items.length; await systemClock.sleep(QUIET)) seen = items.length;
        waiting.delete(key);
        return withFleet(definition, purpose, (op) => work(op, items, definition));
      });
    waiting.set(key, { items, result });
    return result;
  };
}

export function alone<T>(definition: Definition, purpose: string, work: (op: Operation) => Promise<T>): Promise<T> {
  return turns.add(() => withFleet(definition, purpose, work));
}

async function withFleet<T>(definition: Definition, purpose: string, work: (op: Operation) => Promise<T>): Promise<T> {
  const { env, problems } = await readEnv(dirname(definition.file), process.env);
  if (problems.length > 0) throw invalidConfig(problems);
  // Pulumi lets a step finish or kills it, and the next operation recovers from that.
  const { signal } = new AbortController();
  const request = { actor: `${actorFrom(env)} through Pulumi`, purpose, signal, onProgress };
  await using world = await openWorld({ config: configOf(definition), env }, request);
  return await pRetry(() => operate(world, request, work), {
    retries: Number.POSITIVE_INFINITY,
    maxRetryTime: LOCK_PATIENCE,
    maxTimeout: 15 * SECOND,
    shouldRetry({ error, attemptNumber }) {
      if (!hasCode(error, "locked")) return false;
      if (attemptNumber === 1) console.error(`${error.message} Waiting for it.`);
      return true;
    },
  });
}

/** Pulumi shows what a provider writes to stderr among its diagnostics. */
function onProgress({ type, target, text }: ProgressEvent): void {
  if (type !== "step") console.error(`${target}: ${text}`);
}
