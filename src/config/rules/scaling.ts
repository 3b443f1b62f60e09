import { type DeclaredPool, poolsOf } from "../pools.ts";
import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";

/** An autoscaled pool is counted, starts within its bounds, and has something to go by. */
export function* scalingProblems(fleet: Declared): Generator<Problem> {
  for (const [name, pool] of poolsOf(fleet)) {
    for (const { path, message } of autoscaleProblems(pool)) yield { path: ["pools", name, ...path], message };
  }
}

function* autoscaleProblems({ autoscale, instances, frontDoor }: DeclaredPool): Generator<Problem> {
  if (!autoscale) return;
  const { min, max } = autoscale;
  if (Array.isArray(instances)) {
    const message = "Named instances cannot stand in for each other. Give instances a count, or remove this key.";
    yield { path: ["autoscale"], message };
  } else if (max < min) {
    yield { path: ["autoscale", "max"], message: `max (${max}) is below min (${min}). Raise max or lower min.` };
  } else if (instances !== undefined && (instances < min || instances > max)) {
    const message = `The starting count (${instances}) is outside autoscale's bounds. Write one from ${min} to ${max}.`;
    yield { path: ["instances"], message };
  }
  if (min === 0 && !frontDoor) {
    const message = "With every instance asleep, nothing would notice new load. Raise min to 1, or add a frontDoor.";
    yield { path: ["autoscale", "min"], message };
  }
  if (autoscale.messagesPerMinute === "off" && autoscale.responseTime === "off") {
    const message = "messagesPerMinute and responseTime are both off, so there is nothing to go by. Set one of them.";
    yield { path: ["autoscale"], message };
  }
}
