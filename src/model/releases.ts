import { releasesOf } from "./instance.ts";
import type { Adoption } from "./labels.ts";
import { membersOf, type Observation } from "./observation.ts";

/** The pool's current release, whoever deployed it and from wherever. */
export function poolRelease(observation: Observation, pool: string): Adoption | undefined {
  return newest(membersOf(observation, pool).map((instance) => releasesOf(instance).current));
}

/** The release that the pool had before its current one, whether or not any instance was awake to run it. */
export function previousRelease(observation: Observation, pool: string): Adoption | undefined {
  const release = poolRelease(observation, pool)?.release;
  const known = membersOf(observation, pool).map(releasesOf);
  return newest(known.filter(({ current }) => current?.release === release).map(({ previous }) => previous));
}

function newest(adoptions: readonly (Adoption | undefined)[]): Adoption | undefined {
  return adoptions.reduce((best, next) => (best && best.at >= (next?.at ?? 0) ? best : next), undefined);
}
