import { credentialsOf } from "../credentials.ts";
import { poolsOf, shortNames } from "../pools.ts";
import { keyOf, type Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";
import { sourceFor } from "../secrets.ts";

/** No secret may be read from a credential, under any instance's name. */
export function secretProblems(fleet: Declared): Problem[] {
  const credentials = credentialsOf(fleet.provider);
  // By key, since every pool meets the fleet's secrets again.
  const problems = new Map<string, Problem>();
  for (const [name, pool] of poolsOf(fleet)) {
    // No credential has a number in its name, so one counted instance stands for all.
    const shorts = typeof pool.instances === "number" ? ["1"] : ["1", ...shortNames(pool)];
    for (const [key, source] of Object.entries({ ...fleet.secrets, ...pool.secrets })) {
      const variables = shorts.map((short) => sourceFor(source, short)).map((read) => "env" in read && read.env);
      const credential = credentials.find((variable) => variables.includes(variable));
      if (!credential) continue;
      const path = [...(pool.secrets?.[key] ? ["pools", name] : []), "secrets", key, "env"];
      const message = `${credential} controls the fleet, so it must never reach an instance. Remove this secret.`;
      problems.set(keyOf(path), { path, message });
    }
  }
  return [...problems.values()];
}
