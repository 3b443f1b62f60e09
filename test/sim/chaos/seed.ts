import { MINUTE, SECOND } from "../../../src/support/clock.ts";
import { LocalState } from "../../support/sim/store.ts";
import { crashOf, runToEnd, traceInto } from "../command.ts";
import { planned, serve } from "../creel.ts";
import { Model } from "../model/model.ts";
import { People } from "../people.ts";
import { randomCommand } from "./commands.ts";
import { Dice } from "./dice.ts";
import { FAULTS, lift } from "./faults.ts";
import { randomFleet } from "./fleet.ts";
import { Judge } from "./judge.ts";
import { KeyHolders } from "./key-holders.ts";

/** A quiet life has no fault, rival or controller, so the model knows the one right outcome of a longer chain. */
const ROUNDS = { quiet: 12, troubled: 5 };

/**
 * Lives through one seed, and gives the invariants that it broke, and its trace.
 * `tamper(world)` gives the world that each Creel gets instead, for a test that takes a safeguard away.
 */
export async function runSeed(seed, { tamper = (world) => world, provider: type = "raksmart" } = {}) {
  const dice = new Dice(seed);
  const { sim, foreign } = await randomFleet(dice, type);
  const trace = [];
  traceInto(trace, sim);
  const { budget, provider, schedule, pools } = sim.settings;
  sim.trace("fleet", JSON.stringify({ budget, prices: provider.prices, schedule, pools, quirks: sim.cloud.quirks }));
  const judge = new Judge(sim, foreign);
  await new Life(sim, dice, judge, tamper, new KeyHolders(sim, seed)).live();
  // An emulator throws if the traffic departed from its cloud's OpenAPI document.
  await sim.cloud.emulator?.[Symbol.asyncDispose]().catch((error) => judge.object(error.message));
  return { violations: judge.violations, trace };
}

class Life {
  #sim;
  #dice;
  #judge;
  #tamper;
  #model;
  #people;
  #keyHolders;
  #shared;
  /** `{ actor, env }`, while one runs. */
  #controller;
  /** Whether a fault has struck since they were last lifted. */
  #faulty = false;

  constructor(sim, dice, judge, tamper, keyHolders) {
    this.#keyHolders = keyHolders;
    this.#sim = sim;
    this.#dice = dice;
    this.#judge = judge;
    this.#tamper = tamper;
    this.#model = new Model(sim.settings);
    this.#people = new People(sim.env);
    this.#shared = new LocalState(sim.vault);
  }

  async live() {
    const [sim, dice] = [this.#sim, this.#dice];
    const quiet = dice.chance(0.15);
    const steered = !quiet && dice.chance(0.35);
    const faults = () => (quiet ? 0 : dice.pick([0, 1, 2, 3]));
    for (let round = 1; round <= ROUNDS[quiet ? "quiet" : "troubled"] && this.#goesOn; round++) {
      this.#keyHolders.change();
      if (steered) await this.#runControlLoop();
      if (!quiet && dice.chance(0.3)) await this.#race([0, dice.between(0, 4000) * dice.pick([0, 1, 3])], faults);
      else await this.#alone(randomCommand(sim, dice), faults());
      if (dice.chance(0.7)) await this.#lift();
      await this.#wait(dice.pick(steered ? [0, MINUTE, 3 * MINUTE] : [0, 5 * SECOND, 2 * MINUTE]));
      this.#judge.afterRound();
      this.#object(this.#keyHolders.lockouts());
    }
    this.#controller?.actor.kill();
    if (this.#goesOn) await this.#rest();
  }

  get #goesOn() {
    return this.#judge.violations.length === 0;
  }

  async #lift() {
    lift(this.#sim);
    // What a command that met a fault had ordered may not be listed yet.
    if (this.#faulty && this.#sim.cloud.lag > 0) await this.#wait(this.#sim.cloud.lag);
    this.#faulty = false;
  }

  #object(violations) {
    for (const violation of violations) this.#judge.object(violation);
  }

  /** Tells the model of the controller's part in what is about to happen, if one runs. */
  #beginController() {
    return this.#controller && this.#model.begin(this.#sim, { verb: "serve" }, this.#controller.env);
  }

  /** Gives the command's failure, if any. */
  async #alone(command, faults = 0) {
    const controller = this.#beginController();
    const { begun, failure } = await this.#run(command, faults);
    this.#object(this.#model.end(this.#sim, begun, { failure, faulty: this.#faulty, controller }));
    if (!failure && !this.#faulty && !controller) this.#object(this.#keyHolders.strays(command, begun.given.world));
    return failure;
  }

  async #race(delays, faults) {
    const controller = this.#beginController();
    const runs = delays.map(async (ms) => {
      await this.#sim.clock.sleep(ms);
      return (await this.#run(randomCommand(this.#sim, this.#dice), faults())).begun;
    });
    const rivals = [...(await Promise.all(runs)), controller ?? []].flat();
    this.#object(this.#model.endRace(this.#sim, rivals, { faulty: this.#faulty }));
  }

  async #wait(ms) {
    const controller = this.#beginController();
    await this.#sim.clock.sleep(ms);
    if (controller) this.#object(this.#model.endRace(this.#sim, [controller], { faulty: this.#faulty }));
  }

  async #run(command, faults) {
    const env = this.#people.prepare(this.#sim, command);
    const begun = this.#model.begin(this.#sim, command, env);
    await using own = this.#dice.chance(0.3) ? undefined : new LocalState(this.#sim.vault);
    const local = own ?? this.#shared;
    const failure = await runToEnd(await this.#start(faults, { env, local }), command);
    this.#object(crashOf(failure));
    return { begun, failure };
  }

  /** The controller is restarted for each round, with the files as they are then, and meets another load. */
  async #runControlLoop() {
    this.#controller?.actor.kill();
    const turnsPerMinute = this.#dice.pick([0, 0, 50, 300]);
    const load = { turnsPerMinute, outcomes: turnsPerMinute };
    const signals = turnsPerMinute ? { lastMinute: load, lastTenSeconds: load, idleForMs: 0 } : {};
    for (const machine of this.#sim.machines.values()) machine.signals = signals;
    const env = { ...this.#people.envs.laptop };
    const actor = await this.#start(this.#dice.pick([0, 1]), { name: "controller", local: this.#shared, env });
    this.#sim.trace(actor.name, `starts, with ${turnsPerMinute} turns a minute on each instance`);
    serve(actor).catch((error) => this.#judge.object(`crash: ${error.stack}`));
    this.#controller = { actor, env };
  }

  /** A process that will meet this many faults, while people keep talking to the agents. */
  async #start(faults, options) {
    const [sim, dice, judge] = [this.#sim, this.#dice, this.#judge];
    const actor = await sim.actor(options);
    actor.world = this.#tamper(actor.world);
    const due = Array.from({ length: faults }, () => dice.between(1, dice.pick([20, 45, 110])));
    const startedAt = sim.clock.now();
    let moment = 0;
    actor.onStep = (step, phase) => {
      const machine = () => step.machine ?? dice.pick([...sim.machines.values()].filter(({ disk }) => disk.hostKey));
      if (step.writes && phase === "before" && dice.chance(0.5)) {
        const listener = machine();
        if (listener) judge.converse(listener);
      }
      if (/^POST \/v\d\/(servers|droplets)$/.test(step.what) && phase === "after") judge.ordered(actor, startedAt);
      if (phase === "after" && (step.kind === "api" ? step.writes : step.what === "service.start")) judge.always();
      if ((phase === "after" && !step.writes) || !due.includes(++moment)) return;
      const [name, strike] = dice.pick(Object.entries(FAULTS));
      const victim = machine();
      sim.trace("FAULT", `${name}, ${phase} ${step.what} by ${actor.name} (near ${victim?.name})`);
      this.#faulty = true;
      strike({ sim, dice, judge, model: this.#model, actor, machine: victim, api: sim.cloud.faults });
    };
    return actor;
  }

  /**
   * A check that fails before and after a rollout restores no snapshot, so damage to a host whose gateway was down
   * already is left to a person. Says whether there was any.
   */
  async #restoreByHand() {
    const sim = this.#sim;
    const excused = [...sim.machines.values()].filter(({ disk, excusedBy }) => disk.damaged && excusedBy);
    for (const { name, excusedBy } of excused)
      await this.#alone({ verb: "restore", instance: name, snapshot: excusedBy });
    return excused.length > 0;
  }

  /** The faults stop, the operator mends the working tree and leaves room in the budget, and runs `up` once. */
  async #rest() {
    const sim = this.#sim;
    this.#controller = undefined;
    await this.#lift();
    sim.settings.budget.monthly = 100;
    // A first release has no snapshot before it, so only a person can mend what it damaged.
    for (const { disk } of sim.machines.values()) disk.damaged &&= disk.record.verified !== undefined;
    await sim.cloud.idle();
    await sim.clock.sleep(3 * MINUTE);
    const up = { verb: "up" };
    let failure = await this.#alone(up);
    if (failure && (await this.#restoreByHand())) failure = await this.#alone(up);
    if (failure && (await this.#rotateByHand(failure))) failure = await this.#alone(up);
    if (failure) return this.#judge.object(`not converged: ${failure.message}`);
    this.#judge.atRest();
    for (const change of await planned(sim)) this.#judge.object(`not converged: the plan is to ${change}`);
  }

  /** No instance can come up while nothing at hand has its pool's secrets. Says whether that was so. */
  async #rotateByHand({ code }) {
    const begun = this.#model.begin(this.#sim, { verb: "up" }, this.#people.envs.laptop);
    // The model knows no values of a pool that never had a release, though somebody may have rotated them.
    const unfinished = begun.given.world.instances.some((one) => one.presence === "between" || one.missedRotation);
    if (!this.#model.lacksSecrets(begun) && !(unfinished && code === "secret_outdated")) return false;
    // A rotation needs every gateway to answer or be down, and the refused `up` has restarted none.
    for (const machine of this.#sim.machines.values()) if (machine.process?.frozen) machine.crash();
    await this.#alone({ verb: "rotate" });
    return true;
  }
}
