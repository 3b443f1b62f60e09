import { poolsOf, possibleShortNames } from "./pools.ts";
import type { Grantee } from "./schema/access.ts";
import type { Declared } from "./schema/fleet.ts";
import type { Callers } from "./types.ts";

/** Every instance that the fleet may come to have, by its full name and by the same without the fleet's. */
export function instanceNames(fleet: Declared): Map<string, string> {
  const names = poolsOf(fleet).flatMap(([name, pool]) => possibleShortNames(pool).map((short) => `${name}-${short}`));
  const full = (name: string) => `${fleet.name}-${name}`;
  return new Map([
    ...names.map((name) => [name, full(name)] as const),
    ...names.map((name) => [full(name), full(name)] as const),
  ]);
}

/** Whom a grant's `to` means, with its teams spelt out. */
export function callersOf(to: readonly Grantee[], fleet: Declared): Callers {
  const teams = new Map(Object.entries(fleet.access?.teams ?? {}));
  const members = to.flatMap((entry) => (typeof entry === "string" && teams.get(entry)) || [entry]);
  const words = members.filter((member) => typeof member === "string");
  const isPool = (word: string) => Object.hasOwn(fleet.pools, word);
  const instances = instanceNames(fleet);
  return {
    pools: words.filter(isPool),
    instances: words.filter((word) => !isPool(word)).flatMap((word) => instances.get(word) ?? []),
    tokens: members.flatMap((member) => (typeof member === "string" ? [] : member.token)),
  };
}
