import { type DeclaredPool, poolsOf } from "../pools.ts";
import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";
import { noPool, noSecret } from "./unknown.ts";

/** Creel makes this secret itself, so it is never declared. */
const GATEWAY_TOKEN = "OPENCLAW_GATEWAY_TOKEN";

/** A job names pools and secrets that exist, and a count that its pool can have. */
export function* scheduleProblems(fleet: Declared): Generator<Problem> {
  for (const [name, job] of Object.entries(fleet.schedule ?? {})) {
    const problem = (key: string, message: string) => ({ path: ["schedule", name, key], message });
    const pools = poolsOf(fleet).flatMap(([name, pool]) => ((job.pool ?? name) === name ? [pool] : []));
    const [first] = pools;
    if (!first) {
      yield problem("pool", noPool(job.pool ?? "", fleet));
    } else if (job.job === "rotate" && job.secret) {
      const declared = new Set(pools.flatMap(({ secrets }) => Object.keys({ ...fleet.secrets, ...secrets })));
      declared.add(GATEWAY_TOKEN);
      if (!declared.has(job.secret)) yield problem("secret", noSecret(job.secret, [...declared]));
    } else if (job.job === "drill" && first.hosts) {
      yield problem(
        "job",
        "A drill needs a server of its own, and Creel makes none for listed hosts. Remove this job.",
      );
    } else if (job.job === "scale") {
      const fault = countFault(first, job.instances);
      if (fault) yield problem("instances", fault);
    }
  }
}

function countFault({ instances, autoscale }: DeclaredPool, count: number): string | undefined {
  if (Array.isArray(instances)) return "This pool's instances are named, not counted. Use idle to let them sleep.";
  if (!autoscale || (count >= autoscale.min && count <= autoscale.max)) return undefined;
  return `${count} is outside the pool's autoscale bounds. Write a count from ${autoscale.min} to ${autoscale.max}.`;
}
