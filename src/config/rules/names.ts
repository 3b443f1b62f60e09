import { LONGEST_NAME, MOST_INSTANCES } from "../names.ts";
import { type DeclaredPool, poolsOf, possibleShortNames } from "../pools.ts";
import { keyOf, type Path, type Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";

/** Instance names must fit a host name, and no instance, machine or load balancer may be claimed twice. */
export function* nameProblems(fleet: Declared): Generator<Problem> {
  const owners = new Map<string, Path>();
  function* claim(what: string, path: Path, cure: string): Generator<Problem> {
    const first = owners.get(what);
    if (first) yield { path, message: `${what} is already used by ${keyOf(first)}. ${cure}` };
    else owners.set(what, path);
  }

  let total = 0;
  for (const [name, pool] of poolsOf(fleet)) {
    const at = ["pools", name];
    const instances = possibleShortNames(pool).map((short) => `${fleet.name}-${name}-${short}`);
    total += instances.length;
    if (total > MOST_INSTANCES) {
      yield {
        path: at,
        message: `This takes the fleet past ${MOST_INSTANCES} instances. Split it into several fleets.`,
      };
      return;
    }

    // An empty pool must still be able to grow.
    const longest = instances.reduce((a, b) => (b.length > a.length ? b : a), `${fleet.name}-${name}-1`);
    if (longest.length > LONGEST_NAME) {
      const fault = `${longest} has ${longest.length} characters, and a host name takes at most ${LONGEST_NAME}.`;
      const path = [...at, ...entryOf(pool, instances.indexOf(longest))];
      yield { path, message: `${fault} Shorten the fleet, pool or instance name.` };
    }
    for (const [index, instance] of instances.entries()) {
      yield* claim(`The name ${instance}`, [...at, ...entryOf(pool, index)], "Rename one of them.");
    }
    for (const [index, { address, port, jump, raksmartService }] of (pool.hosts ?? []).entries()) {
      const path = [...at, "hosts", index];
      const machine = `${address} port ${port}${jump ? ` behind ${jump.address} port ${jump.port}` : ""}`;
      yield* claim(`The host ${machine}`, path, "List each host once: it runs one instance.");
      if (raksmartService) yield* claim(`The service ${raksmartService}`, path, "Give each host its own service id.");
    }
    if (pool.loadBalancer) {
      const what = `The load balancer ${pool.loadBalancer.name}`;
      yield* claim(what, [...at, "loadBalancer"], "Give each pool its own, since pools share no gateway token.");
    }
  }
}

/** Where in its pool an instance is listed, if it is. */
function entryOf(pool: DeclaredPool, index: number): Path {
  if (index < 0) return [];
  if (pool.hosts) return ["hosts", index];
  return Array.isArray(pool.instances) ? ["instances", index] : [];
}
