import type { Declared } from "./schema/fleet.ts";

export type DeclaredPool = NonNullable<Declared["pools"][string]>;

export function poolsOf(fleet: Declared): [name: string, pool: DeclaredPool][] {
  return Object.entries(fleet.pools).map(([name, pool]) => [name, pool ?? {}]);
}

/** A host without a name takes its place in the list, so that naming one host renumbers no other. */
export function shortNames({ hosts, autoscale, instances = autoscale?.min || 1 }: DeclaredPool): string[] {
  if (hosts) return hosts.map(({ name }, index) => name ?? String(index + 1));
  return Array.isArray(instances) ? instances : numbers(instances);
}

/** With those that the autoscaler may add. */
export function possibleShortNames(pool: DeclaredPool): string[] {
  const grows = pool.autoscale && !pool.hosts && !Array.isArray(pool.instances);
  return grows ? numbers(pool.autoscale?.max ?? 0) : shortNames(pool);
}

function numbers(count: number): string[] {
  return Array.from({ length: count }, (_, index) => String(index + 1));
}
