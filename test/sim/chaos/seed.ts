import { pino } from "pino";
import { Runtime } from "../../../src/controller/runtime.ts";
import { steer } from "../../../src/controller/steer.ts";
import { plan, up } from "../../../src/fleet/up.ts";
import { HOUR, MINUTE, SECOND } from "../../../src/support/clock.ts";
import { CreelError } from "../../../src/support/errors.ts";
import { KILLED } from "../../support/sim/actor.ts";
import { restore } from "../../support/sim/fleets.ts";
import { LocalState } from "../../support/sim/store.ts";
import { EPOCH } from "../../support/sim-clock.ts";
import { mendTree, randomCommand } from "./commands.ts";
import { Dice } from "./dice.ts";
import { FAULTS, lift } from "./faults.ts";
import { randomFleet } from "./fleet.ts";
import { Judge } from "./judge.ts";

const ROUNDS = 5;
const SILENT = pino({ enabled: false });

/**
 * Lives through one seed, and gives the invariants that it broke, and its trace.
 * `tamper(world)` gives the world that each Creel gets instead, for a test that takes a safeguard away.
 */
export async function runSeed(seed, { tamper = (world) => world } = {}) {
  const dice = new Dice(seed);
  const { sim, foreign } = await randomFleet(dice);
  const trace = [];
  sim.trace = (who, what) => trace.push({ at: sim.clock.now() - EPOCH, who, what });
  sim.trace("fleet", JSON.stringify({ budget: sim.settings.budget, pools: sim.settings.pools }));
  const judge = new Judge(sim, foreign);
  await new Life(sim, dice, judge, tamper).live();
  return { violations: judge.violations, trace };
}

class Life {
  #sim;
  #dice;
  #judge;
  #tamper;
  #shared = new LocalState();
  #controller;
  #reports = [];

  constructor(sim, dice, judge, tamper) {
    this.#sim = sim;
    this.#dice = dice;
    this.#judge = judge;
    this.#tamper = tamper;
  }

  async live() {
    const [sim, dice] = [this.#sim, this.#dice];
    const steered = dice.chance(0.35);
    for (let round = 1; round <= ROUNDS && this.#judge.violations.length === 0; round++) {
      if (steered) await this.#steer();
      const delays = dice.chance(0.3) ? [0, dice.between(0, 4000) * dice.pick([0, 1, 3])] : [0];
      await Promise.all(delays.map((ms) => sim.clock.sleep(ms).then(() => this.#command(round, delays.length === 1))));
      if (dice.chance(0.7)) lift(sim);
      await sim.clock.sleep(dice.pick(steered ? [0, MINUTE, 3 * MINUTE] : [0, 5 * SECOND, 2 * MINUTE]));
      this.#judge.afterRound();
    }
    this.#controller?.kill();
    if (this.#judge.violations.length === 0) await this.#rest();
  }

  async #command(round, alone) {
    const [description, command] = randomCommand(this.#sim, this.#dice, round);
    const actor = await this.#start(this.#dice.pick([0, 1, 2, 3]));
    const failure = await this.#run(actor, description, command);
    // A rival may have read the old value just before, for a server that it is still setting up.
    if (alone && !failure && description.startsWith("rotate")) this.#judge.rotated(this.#sim.env);
  }

  /** The controller is restarted for each round, with the files as they are then, and meets another load. */
  async #steer() {
    this.#controller?.kill();
    const turnsPerMinute = this.#dice.pick([0, 0, 50, 300]);
    const load = { turnsPerMinute, outcomes: turnsPerMinute };
    const signals = turnsPerMinute ? { lastMinute: load, lastTenSeconds: load, idleForMs: 0 } : {};
    for (const machine of this.#sim.machines.values()) machine.signals = signals;
    const actor = await this.#start(this.#dice.pick([0, 1]), { name: "controller", local: this.#shared });
    this.#sim.trace(actor.name, `starts, with ${turnsPerMinute} turns a minute on each instance`);
    const stopping = new AbortController();
    actor.interrupt = () => stopping.abort(new Error("Interrupted."));
    const runtime = new Runtime(actor.world, {
      actor: actor.name,
      log: SILENT,
      signal: stopping.signal,
      dryRun: false,
    });
    runtime.events.on("progress", (event) => actor.tell(event));
    steer(runtime).catch((error) => this.#judge.object(`crash: ${error.stack}`));
    this.#controller = actor;
  }

  /** A process that will meet this many faults, while people keep talking to the agents. */
  async #start(faults, options = this.#dice.chance(0.3) ? { local: this.#shared } : {}) {
    const [sim, dice, judge] = [this.#sim, this.#dice, this.#judge];
    const actor = await sim.actor(options);
    this.#reports.push(actor.reports);
    // All read their secrets from one source.
    actor.world = this.#tamper({ ...actor.world, env: sim.env });
    const due = Array.from({ length: faults }, () => dice.between(1, dice.pick([20, 45, 110])));
    const startedAt = sim.clock.now();
    let moment = 0;
    actor.onStep = (step, phase) => {
      const machine = () => step.machine ?? dice.pick([...sim.machines.values()].filter(({ disk }) => disk.hostKey));
      if (step.writes && phase === "before" && dice.chance(0.5)) {
        const listener = machine();
        if (listener) judge.converse(listener);
      }
      if (step.what === "POST /v1/servers" && phase === "after") judge.ordered(actor, startedAt);
      if (step.writes && step.kind === "api" && phase === "after") judge.always();
      if ((phase === "after" && !step.writes) || !due.includes(++moment)) return;
      const [name, strike] = dice.pick(Object.entries(FAULTS));
      const victim = machine();
      sim.trace("FAULT", `${name}, ${phase} ${step.what} by ${actor.name} (near ${victim?.name})`);
      strike({ sim, dice, judge, actor, machine: victim, api: sim.cloud.faults });
    };
    return actor;
  }

  /** Gives the command's failure, if any. */
  async #run(actor, description, command) {
    const { clock, trace } = this.#sim;
    trace(actor.name, `== ${description}`);
    const ended = new AbortController();
    const hang = clock.sleep(6 * HOUR, ended.signal).then(
      () => new Error(`${description} never ended`),
      () => {},
    );
    const failure = await Promise.race([
      hang,
      actor.run(command).then(
        () => undefined,
        (error) => error,
      ),
    ]);
    ended.abort();
    actor.kill();
    trace(actor.name, failure ? `== exit ${failure.exitCode ?? "by signal"}: ${failure.message}` : "== exit 0");
    const explained = failure instanceof CreelError || failure === KILLED || failure?.message === "Interrupted.";
    if (failure && !explained) this.#judge.object(`crash: ${failure.stack}`);
    return failure;
  }

  /**
   * A check that fails before and after a rollout restores no snapshot, so damage to a host whose gateway was down
   * already is left to a person. Says whether there was any.
   */
  async #restoreByHand() {
    const sim = this.#sim;
    const excused = this.#reports
      .flatMap((reports) => reports.flatMap(({ instances }) => instances))
      .filter(({ name, checks }) => checks.before[0]?.outcome === "failed" && sim.machine(name)?.disk.damaged);
    for (const { name, snapshots } of excused) {
      if (sim.machine(name).disk.damaged)
        await this.#run(await this.#start(0), `restore ${name}`, restore(name, snapshots.before));
    }
    return excused.length > 0;
  }

  /** The faults stop, the operator mends the working tree and leaves room in the budget, and runs `up` once. */
  async #rest() {
    const sim = this.#sim;
    lift(sim);
    mendTree(sim);
    sim.settings.budget.monthly = 100;
    // A first release has no snapshot before it, so only a person can mend what it damaged.
    for (const { disk } of sim.machines.values()) disk.damaged &&= disk.record.verified !== undefined;
    await sim.cloud.idle();
    await sim.clock.sleep(3 * MINUTE);
    const converge = async () => this.#run(await this.#start(0), "up, with no more faults", up);
    let failure = await converge();
    if (failure && (await this.#restoreByHand())) failure = await converge();
    if (failure) return this.#judge.object(`not converged: ${failure.message}`);
    this.#judge.atRest();
    const { changes } = await sim.run(plan);
    for (const { action, target } of changes) this.#judge.object(`not converged: the plan is to ${action} ${target}`);
  }
}
