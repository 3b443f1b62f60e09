import { closest } from "../../support/suggest.ts";
import { callersOf, instanceNames } from "../grantees.ts";
import type { Path, Problem } from "../problems.ts";
import type { Grantee } from "../schema/access.ts";
import type { Declared } from "../schema/fleet.ts";
import { noPool } from "./unknown.ts";

/** Every name in `access` means exactly one thing, so that no grant is silently empty or wider than it reads. */
export function* accessProblems(fleet: Declared): Generator<Problem> {
  if (!fleet.access) return;
  const { teams, grants } = fleet.access;
  const pools = Object.keys(fleet.pools);
  const instances = instanceNames(fleet);
  const members = [...pools, ...instances.keys()];

  function* check(entries: Grantee[], path: Path, known: string[], kinds: string): Generator<Problem> {
    for (const word of entries.filter((entry) => typeof entry === "string")) {
      const full = instances.get(word);
      if (full && pools.includes(word)) {
        yield { path, message: `${word} is both a pool and the instance ${full}. Rename one of them.` };
      } else if (!known.includes(word)) {
        const meant = closest(word, known);
        const cure = meant ? `Did you mean ${meant}?` : `For an outside caller, write { token: ${word} }.`;
        yield { path, message: `${word} is not a ${kinds} of this fleet. ${cure}` };
      }
    }
  }

  for (const [team, entries] of Object.entries(teams)) {
    const path = ["access", "teams", team];
    if (members.includes(team)) yield { path, message: "A pool or an instance has this name. Rename the team." };
    yield* check(entries, path, members, "pool or instance");
  }
  for (const [index, grant] of grants.entries()) {
    const at = ["access", "grants", index];
    yield* check(grant.to, [...at, "to"], [...Object.keys(teams), ...members], "team, pool or instance");
    for (const pool of (grant.pools ?? []).filter((pool) => !pools.includes(pool))) {
      yield { path: [...at, "pools"], message: noPool(pool, fleet) };
    }
    if (!grant.pools && callersOf(grant.to, fleet).tokens.length > 0) {
      yield { path: [...at, "to"], message: "An outside caller has no pool of its own. Add pools to this grant." };
    }
    if (grant.approval && grant.actions.includes("read")) {
      yield { path: [...at, "approval"], message: "Reading cannot wait for approval. Give read a grant of its own." };
    }
  }
}
