/**
 * Faults of Creel that the model finds and that are not mended yet, with the violations that each causes. Runs count
 * these and go on, unless `--strict`. Delete an entry once it is mended: its chains in chains.test.ts must then pass.
 */
export const KNOWN_FAULTS = {
  "secrets from a stale .env": /^secret: \S+ came up with \S+ from a \.env/,
  "mixed secrets after a killed rotation": /^secret: pool \S+ is split/,
  "a wake refused for its own snapshot": /^refusal: (wake|start|scale) failed with over_budget/,
  "a rollback that misses the previous release":
    /^refusal: rollback failed with (no_earlier_release|pool_asleep)|^release: .*, after rollback( amid faults)?$/,
  "a forgotten lb remove": /^traffic: \S+ joined its load balancer( as it came up|.*, after (.* and )?restore)/,
  "a skipped backup": /^backup: .*, after (sleep|hibernate|scale)$/,
  "a new token while its holder is unreachable": /^secret: \S+ came up with another token.* amid faults$/,
  "a rotation that trusts a stale list": /^secret: \S+ has .*, after rotate amid faults$/,
  "a new token on a stopped server that missed a rotation": /^secret: \S+ came up with another token.* (up|start)$/,
  "a stopped pool that forgets its release": /^release: .*, after start$/,
};

/** The name of the known fault that explains a violation, if one does. */
export function knownFault(violation) {
  return Object.keys(KNOWN_FAULTS).find((name) => KNOWN_FAULTS[name].test(violation));
}

export const unexplained = (violations) => violations.filter((violation) => !knownFault(violation));
