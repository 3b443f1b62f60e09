import type { FleetConfig, Pool } from "../config/types.ts";
import type { UnknownKind } from "../support/error-codes/catalog.ts";
import { CreelError, usageError } from "../support/errors.ts";
import { closest } from "../support/suggest.ts";
import { list } from "../support/words.ts";
import { type Instance, type InstanceState, isRunning, isSleeping, type Listed, type Running } from "./instance.ts";
import { marksOf } from "./labels.ts";
import { type Listing, poolNamed } from "./observation.ts";
import { previewsAmong } from "./previews.ts";

export function unknown(kind: UnknownKind, word: string, known: readonly string[], otherwise: string): CreelError {
  const meant = closest(word, known);
  const hint = meant ? `Did you mean ${meant}?` : known.length > 0 ? `There are ${list(known)}.` : otherwise;
  return usageError(`unknown_${kind}`, `There is no ${kind} ${JSON.stringify(word)}.`, hint);
}

export function selectPool(config: FleetConfig, name: string): Pool {
  const pool = poolNamed(config, name);
  if (pool) return pool;
  throw unknown(
    "pool",
    name,
    config.pools.map((declared) => declared.name),
    "",
  );
}

/** One pool, or all of them. */
export function selectPools(config: FleetConfig, name: string | undefined): Pool[] {
  return name === undefined ? config.pools : [selectPool(config, name)];
}

/** Finds an instance by its name, its server's id, or an ending of its name that no other has: `support-1`, `sales`. */
export function selectInstance<T extends Pick<Listed, "name" | "server">>(instances: readonly T[], word: string): T {
  const exact = instances.find(({ name, server }) => name === word || server?.id === word);
  const [only, ...others] = exact ? [exact] : instances.filter(({ name }) => name.endsWith(`-${word}`));
  if (!only)
    throw unknown(
      "instance",
      word,
      instances.map(({ name }) => name),
      "Run `creel up` first.",
    );
  if (others.length === 0) return only;
  const names = list([only, ...others].map(({ name }) => name));
  throw usageError("ambiguous_instance", `${JSON.stringify(word)} fits ${names}.`, "Give the whole name.");
}

/** For commands that also work on a preview. An instance goes first, so that a preview changes no word's meaning. */
export function selectInstanceOrPreview({ instances, servers }: Listing, word: string): Listed {
  const fits = ({ name, server }: Listed) => name === word || server?.id === word || name.endsWith(`-${word}`);
  const previews = previewsAmong(servers).map(
    ({ name, pool, server }): Listed => ({ name, pool, server, marks: marksOf(server), balancer: undefined }),
  );
  return selectInstance(instances.some(fits) || !previews.some(fits) ? instances : previews, word);
}

export function assertRunning(instance: InstanceState): asserts instance is Running {
  if (isRunning(instance)) return;
  if (instance.phase === "unreachable") throw instance.error;
  const { name, phase } = instance;
  const next = isSleeping(instance) ? `wake ${name}` : phase === "stopped" ? `server start --server ${name}` : "up";
  throw new CreelError("not_running", `${name} is ${isSleeping(instance) ? "asleep" : phase}.`, {
    hint: `Run \`creel ${next}\`.`,
  });
}

/** The instance with its pool's settings and its server, which a change to it needs. */
export function declared({ config }: { config: FleetConfig }, instance: InstanceState): Instance {
  const { name, server } = instance;
  const pool = poolNamed(config, instance.pool);
  if (pool && server) return { name, pool, server };
  if (pool) throw usageError("no_server", `${name} is hibernating, and has no server.`, `Run \`creel wake ${name}\`.`);
  throw usageError(
    "unknown_pool",
    `${name} belongs to pool ${instance.pool}, which fleet.yaml does not declare.`,
    "Declare the pool again, or run `creel up` to remove its instances.",
  );
}
