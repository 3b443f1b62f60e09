import { Config, Skill } from "../support/sim/sim.ts";

/** Edits of the working tree and fleet.yaml, by name. `n` makes each one new. */
export const GOOD_EDITS = {
  "a new skill": ({ tree }, n) => Object.assign(tree.skills, { greet: `v${n}` }),
  "a new config": ({ tree }, n) => Object.assign(tree, { config: { n } }),
  "an upgrade": ({ settings }, n) => Object.assign(settings.openclaw, { version: `2026.9.${4 + n}` }),
};
export const BAD_EDITS = {
  "a skill that does not load": ({ tree }) => Object.assign(tree.skills, { greet: Skill.unloadable }),
  "a skill that damages hosts": ({ tree }) => Object.assign(tree.skills, { greet: Skill.damagesHost }),
  ...Object.fromEntries(
    Object.entries(Config).map(([name, config]) => [
      `a config: ${name}`,
      ({ tree }) => Object.assign(tree, { config }),
    ]),
  ),
};

/** The people who run commands. They share a working tree, and each of their machines has a `.env` of its own. */
export class People {
  envs;
  #edits = 1;
  #good;

  constructor(env) {
    this.envs = { laptop: { ...env }, ci: { ...env } };
  }

  copy() {
    const copy = Object.assign(new People({}), { envs: structuredClone(this.envs) });
    [copy.#edits, copy.#good] = [this.#edits, this.#good];
    return copy;
  }

  /** Takes back whatever was wrong with the working tree. */
  mendTree(sim) {
    if (this.#good) sim.tree = structuredClone(this.#good);
    this.#good = undefined;
  }

  /** Makes the edits that come before a command, and gives the `.env` that it runs with. */
  prepare(sim, { verb, instance, from = "laptop", edits = [], renews, keys }) {
    this.mendTree(sim);
    const n = edits.length > 0 || renews ? ++this.#edits : undefined;
    for (const edit of edits) {
      if (edit in BAD_EDITS) this.#good ??= structuredClone(sim.tree);
      (GOOD_EDITS[edit] ?? BAD_EDITS[edit])(sim, n);
    }
    if (verb === "overspend") sim.machine(instance)?.callModel(sim.settings.modelBudget.monthly);
    if (keys) Object.assign(sim.settings.pools.web, keys);
    const env = this.envs[from];
    if (renews) env[renews] = env[renews].replace(/\d+$/, n);
    return { ...env };
  }
}

/** A command in words, as in `wake web-1 from ci`. */
export function describe(command) {
  const { verb, instance, pool, count, secret, job, snapshot, edits, renews, keys, from, killedAt, trouble } = command;
  return [
    verb,
    instance?.replace("acme-", ""),
    ...[pool, count, secret, job, snapshot],
    edits?.join(" with "),
    renews && !secret && `all with a new ${renews}`,
    keys && `with ${JSON.stringify(keys)}`,
    from && from !== "laptop" && `from ${from}`,
    killedAt && `killed at ${killedAt}`,
    trouble && `while ${trouble}`,
  ]
    .filter((word) => word || word === 0)
    .join(" ");
}
