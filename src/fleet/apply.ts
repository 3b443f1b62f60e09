import type { Pool } from "../config/types.ts";
import { waves } from "../policy/waves.ts";
import { Label } from "../providers/labels.ts";
import type { RolloutSummary } from "../rollout/evidence.ts";
import type { Target } from "../rollout/move.ts";
import { hostOf, type Operation, recorded } from "../rollout/operation.ts";
import { whileDown } from "../rollout/restart.ts";
import { type RolloutOptions, rollout } from "../rollout/rollout.ts";
import { membership } from "../rollout/traffic.ts";
import type { Instance } from "../rollout/world.ts";
import { messageOf } from "../support/errors.ts";
import { all, type Failure, throwFailures } from "../support/settle.ts";
import { Arrivals } from "./arrivals.ts";
import { type Change, type ChangeOf, only } from "./change.ts";
import { prepare } from "./commission.ts";
import { soleServersLast } from "./headcount.ts";
import { mendSecrets, resize, verifyAndJoin } from "./mend.ts";
import {
  adoptionLabel,
  balancerOf,
  isRunning,
  type Observation,
  type Observed,
  poolNamed,
  servingIn,
} from "./observation.ts";
import { neverMet } from "./planner.ts";
import { deleteServer, remove, startedMeanwhile } from "./remove.ts";
import { relabel, sleep } from "./sleep.ts";
import type { Standard } from "./standard.ts";

export interface ApplyOptions extends Partial<Pick<RolloutOptions, "action" | "snapshot" | "reportDir">> {
  /** Asked at most once a pool. */
  standard(pool: Pool): Standard | Promise<Standard>;
}

/**
 * The one executor, whoever asks. What happens to one instance holds up no other, except that a failed rollout stops
 * everything after it, and nothing is removed or put to sleep while something else has failed.
 */
export function apply(
  op: Operation,
  observation: Observation,
  changes: readonly Change[],
  options: ApplyOptions,
): Promise<RolloutSummary | undefined> {
  return new Executor(op, observation, options).run(changes);
}

class Executor {
  readonly #op: Operation;
  readonly #observation: Observation;
  readonly #options: ApplyOptions;
  readonly #found: Map<string, Observed>;
  readonly #standards = new Map<Pool, Standard | Promise<Standard>>();
  readonly #failures: Failure<string>[] = [];
  readonly #mended = new Set<string>();
  readonly #arrivals: Arrivals;
  /** All pools take up their new releases at this one time, which is how a rollback knows that they moved together. */
  readonly #startedAt: number;

  constructor(op: Operation, observation: Observation, options: ApplyOptions) {
    this.#op = op;
    this.#observation = observation;
    this.#options = options;
    this.#arrivals = new Arrivals(op, options);
    this.#startedAt = op.clock.now();
    this.#found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  }

  async run(changes: readonly Change[]): Promise<RolloutSummary | undefined> {
    const removals = only(changes, "remove");
    await this.#each(removals.filter(({ server }) => server !== undefined));
    await this.#each(only(changes, "prepare"));
    await this.#inTurn(only(changes, "secrets"));
    const rising = new Set(only(changes, "provision", "start", "wake").map(({ target }) => target));
    await this.#inTurn(only(changes, "resize", "restart").filter(({ target }) => !rising.has(target)));
    const summary = await this.#deploy(only(changes, "deploy"));
    await this.#each(only(changes, "create", "provision", "start", "wake", "join", "defer"));
    for (const late of only(changes, "resize").filter(({ target }) => rising.has(target))) await this.#each([late]);
    throwFailures(this.#failures);
    await this.#each([...only(changes, "sleep"), ...removals.filter(({ server }) => server === undefined)]);
    throwFailures(this.#failures);
    return summary;
  }

  async #each(changes: readonly Step[]): Promise<void> {
    const op = this.#op;
    const sound = changes.filter(({ target }) => !this.#failures.some(({ item }) => item === target));
    const attempt = async (change: Step) => {
      this.#mended.add(change.target);
      try {
        op.report("done", change.target, await recorded(op, change, () => this.#perform(change)));
      } catch (error) {
        op.report("failed", change.target, op.signal.aborted ? "interrupted" : (messageOf(error).split("\n")[0] ?? ""));
        this.#failures.push({ item: change.target, error });
      }
    };
    await Promise.all(sound.map(attempt));
    op.signal.throwIfAborted();
  }

  /** For changes that take an instance down. Those already down go at once; the rest stop at the first failure. */
  async #inTurn(changes: readonly Step[]): Promise<void> {
    const isUp = ({ target }: Step) => {
      const observed = this.#observed(target);
      return isRunning(observed) && observed.readiness.ready;
    };
    await this.#each(changes.filter((change) => !isUp(change)));
    const candidates = changes.filter(isUp).map((change) => ({
      change,
      pool: this.#pool(change),
      leavesBalancer: balancerOf(this.#observation, this.#observed(change.target)) !== undefined,
    }));
    const before = this.#failures.length;
    for (const wave of waves(candidates, servingIn(this.#observation))) {
      await this.#each(wave.map(({ change }) => change));
      if (this.#failures.length > before) throwFailures(this.#failures);
    }
  }

  async #deploy(changes: readonly ChangeOf<"deploy">[]): Promise<RolloutSummary | undefined> {
    if (changes.length === 0) return undefined;
    // A pool moves whole or not at all.
    if (changes.some(({ target }) => this.#failures.some(({ item }) => item === target))) throwFailures(this.#failures);
    const ordered = soleServersLast(this.#observation, changes, ({ target }) => target);
    const targets = await all(ordered.map((change) => this.#target(change)));
    const { action = "deploy", snapshot, reportDir } = this.#options;
    return rollout(this.#op, targets, { action, snapshot, reportDir, serving: servingIn(this.#observation) });
  }

  async #target(change: ChangeOf<"deploy">): Promise<Target> {
    const op = this.#op;
    const instance = this.#instance(change);
    const observed = this.#observed(change.target);
    const fresh = isRunning(observed) && !this.#mended.has(change.target);
    const state = fresh ? observed.host : await (await hostOf(op, instance)).inspect(op.signal);
    const { release, since } = await this.#standard(instance.pool);
    const from = state.record.verified?.release;
    if (!release || from === undefined) throw unplanned(change);
    const balancer = fresh ? balancerOf(this.#observation, observed) : await membership(op, instance);
    return { instance, state, from, release, since, balancer };
  }

  /** Gives what was done, in the past tense. */
  async #perform(change: Step): Promise<string> {
    const op = this.#op;
    switch (change.action) {
      case "create":
      case "provision":
      case "start":
      case "wake": {
        const pool = this.#pool(change);
        const observed = change.action === "create" ? undefined : this.#observed(change.target);
        return this.#arrivals.bringUp({ change, pool, observed, standard: this.#standard(pool) });
      }
      case "prepare": {
        const instance = this.#instance(change);
        await prepare(op, instance, await (await hostOf(op, instance)).inspect(op.signal));
        return "prepared";
      }
      case "secrets":
        await mendSecrets(op, this.#instance(change), (await this.#standard(this.#pool(change))).token);
        return "got its secrets";
      case "resize":
        return `resized to ${await resize(op, this.#instance(change), change)}`;
      case "restart":
        await whileDown(op, this.#instance(change));
        return "restarted";
      case "join":
        await verifyAndJoin(op, this.#instance(change), change.balancer);
        return `joined load balancer ${change.balancer}`;
      case "defer": {
        const adoption = { release: change.release, at: (await this.#standard(this.#pool(change))).since };
        await relabel(op, this.#observed(change.target), { [Label.release]: adoptionLabel(adoption) });
        return `will wake up to release ${change.release}`;
      }
      case "sleep":
        return sleep(op, this.#instance(change), change);
      case "remove": {
        if (change.server === undefined)
          return remove(op, this.#observation, this.#observed(change.target), change.keepCopy);
        const spare = this.#observation.servers.find(({ id }) => id === change.server);
        // The observation may be newer than the plan, and the server gone or in use by then.
        if (spare && !neverMet(spare)) throw startedMeanwhile(change.target);
        if (spare) await deleteServer(op, change.target, spare);
        return `lost its unused server ${change.server}`;
      }
    }
  }

  async #standard(pool: Pool): Promise<Standard & { since: number }> {
    const asked = this.#standards.get(pool) ?? this.#options.standard(pool);
    this.#standards.set(pool, asked);
    const standard = await asked;
    return { ...standard, since: standard.since ?? this.#startedAt };
  }

  #observed(name: string): Observed {
    const observed = this.#found.get(name);
    if (!observed) throw unplanned({ target: name });
    return observed;
  }

  #pool(change: Change): Pool {
    const pool = poolNamed(
      this.#op.config,
      change.action === "create" ? change.pool : this.#observed(change.target).pool,
    );
    if (!pool) throw unplanned(change);
    return pool;
  }

  #instance(change: Change): Instance {
    const { name, server } = this.#observed(change.target);
    if (!server) throw unplanned(change);
    return { name, server, pool: this.#pool(change) };
  }
}

/** What the executor does to one instance by itself. Surveys recover, rollouts deploy, and providers make what is shared. */
type Step = Exclude<Change, { action: "recover" | "deploy" | `${string}-${string}` }>;

function unplanned({ target }: { target: string }): Error {
  return new Error(`The plan for ${target} does not fit the observation that it was made from.`);
}
