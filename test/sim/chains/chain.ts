import { MINUTE } from "../../../src/support/clock.ts";
import { ENV, PROMPT } from "../../support/sim/fleets.ts";
import { copiesAtLarge, messagesKept, watchJoins } from "../../support/sim/health.ts";
import { simulate } from "../../support/sim/sim.ts";
import { LocalState } from "../../support/sim/store.ts";
import { lift, STALE_FOR } from "../chaos/faults.ts";
import { crashOf, runToEnd, traceInto } from "../command.ts";
import { Model } from "../model/model.ts";
import { BACKUP_JOB } from "../model/rules.ts";
import { describe, People } from "../people.ts";

const [ONE, TWO] = ["acme-web-1", "acme-web-2"];

/** The commands that chains are made of. `ci` keeps the `.env` that the fleet began with. */
export const ALPHABET = [
  { verb: "up" },
  { verb: "deploy", edits: ["a new skill"] },
  { verb: "deploy", edits: ["a new config"] },
  { verb: "deploy", edits: ["a config: breaksTurns"] },
  { verb: "rollback" },
  { verb: "sleep", instance: ONE },
  { verb: "hibernate", instance: TWO },
  { verb: "wake", instance: ONE, from: "ci" },
  { verb: "wake", instance: TWO },
  { verb: "scale", pool: "web", count: 0 },
  { verb: "scale", pool: "web", count: 2, from: "ci" },
  { verb: "rotate", secret: "MODEL_KEY", renews: "MODEL_KEY" },
  { verb: "rotate", renews: "BOT_TOKEN" },
  { verb: "lb remove", instance: ONE },
  { verb: "lb add", instance: ONE },
  { verb: "stop", instance: ONE },
  { verb: "start", instance: ONE },
  { verb: "delete", instance: TWO },
  { verb: "move", instance: ONE },
];

/** Also for a chain that is written by hand. */
const OTHERS = [
  { verb: "deploy" },
  { verb: "rotate", secret: "BOT_TOKEN", renews: "BOT_TOKEN" },
  { verb: "run", job: "backups" },
  { verb: "run", job: "evening" },
  { verb: "reboot", instance: ONE },
  ...[ONE, TWO].flatMap((instance) => [
    { verb: "overspend", instance },
    { verb: "resume", instance },
  ]),
];

/** Each lasts for one command. `earlier` is the fleet before the command before it. */
const TROUBLES = {
  "web-1 is unreachable": (sim) => Object.assign(sim.machine(ONE) ?? {}, { unreachable: true }),
  async "lists are stale"(sim, earlier) {
    const { body, ...reply } = await earlier.cloud.call("GET", "/servers");
    const until = sim.clock.now() + STALE_FOR;
    sim.handle = async (request) =>
      request.method === "GET" && request.path.endsWith("/servers") && sim.clock.now() < until
        ? { ...reply, body: JSON.stringify(body) }
        : sim.cloud.handle(request);
  },
};

/** Reads `sleep web-1, rotate MODEL_KEY killed at 3, up while web-1 is unreachable`. */
export function parseChain(text) {
  const known = new Map([...ALPHABET, ...OTHERS].map((command) => [describe(command), command]));
  return text.split(",").map((part) => {
    const [, words, point, trouble] = /^\s*(.*?)(?: killed at (\d+))?(?: while (.*?))?\s*$/s.exec(part);
    assertAmong(words, [...known.keys()]);
    if (trouble) assertAmong(trouble, Object.keys(TROUBLES));
    return { ...known.get(words), trouble, killedAt: point && Number(point) };
  });
}

function assertAmong(words, known) {
  if (!known.includes(words)) throw new Error(`"${words}" is not one of:\n  ${known.join("\n  ")}`);
}

/** The budget is just what the fleet costs: two servers, and the snapshot of each from before the last deploy. */
const SETTINGS = {
  provider: { type: "raksmart", prices: { plans: { "vps-2c-4gb": 10 }, snapshot: 1 } },
  budget: { monthly: 22 },
  modelBudget: { monthly: 5, action: "pause" },
  openclaw: { version: "2026.9.4" },
  smoke: [PROMPT],
  secrets: { MODEL_KEY: { env: "MODEL_KEY" }, BOT_TOKEN: { env: "BOT_TOKEN" } },
  deploy: { startTimeout: "5s", checkTimeout: "2s", keepSnapshots: 1, keepReleases: 2 },
  schedule: { backups: BACKUP_JOB, evening: { cron: "0 20 * * *", job: "scale", pool: "web", instances: 1 } },
  pools: { web: { instances: 2, plan: "vps-2c-4gb", loadBalancer: { name: "front" } } },
};

/** A small fleet after some commands. It never changes: `followedBy` works on a copy, so chains share their beginnings. */
export class Chain {
  commands = [];
  /** Of the last command. */
  violations = [];
  trace = [];
  changed = true;
  killed = false;
  #sim;
  #earlier;
  #model;
  #people;

  /** Two instances in a load balancer, on their second release, which needed a restart. */
  static async start() {
    let chain = new Chain();
    chain.#sim = await simulate(SETTINGS, { buildTime: 2000 });
    [chain.#model, chain.#people] = [new Model(SETTINGS), new People(ENV)];
    for (const command of parseChain("up, deploy a new config")) {
      chain = await chain.followedBy(command);
      if (chain.violations.length > 0) throw new Error(`The fleet does not come up: ${chain.violations[0]}`);
    }
    return Object.assign(chain, { commands: [] });
  }

  get name() {
    return this.commands.map(describe).join(", ");
  }

  async followedBy(command) {
    const next = Object.assign(new Chain(), { commands: [...this.commands, command] });
    [next.#sim, next.#model, next.#people] = [await this.#sim.fork(), this.#model.copy(), this.#people.copy()];
    next.#earlier = this.#sim;
    await TROUBLES[command.trouble]?.(next.#sim, this.#earlier);
    await next.#run(command);
    return next;
  }

  async #run(command) {
    const sim = this.#sim;
    traceInto(this.trace, sim);
    for (const machine of sim.machines.values().filter(({ onChannels }) => onChannels))
      machine.hear(`${machine.name} at ${sim.clock.now()}`);
    const [said, unfit] = [messagesKept(sim), watchJoins(sim)];
    const env = this.#people.prepare(sim, command);
    const begun = this.#model.begin(sim, command, env);
    await using local = new LocalState(sim.vault);
    const actor = await sim.actor({ env, local });
    let writes = 0;
    actor.onStep = (step, phase) => {
      if (!step.writes || step.what === "lock" || phase !== "before" || ++writes !== command.killedAt) return;
      this.killed = true;
      actor.kill();
    };
    const failure = await runToEnd(actor, command);
    lift(sim);
    await sim.cloud.idle();
    await sim.clock.sleep(MINUTE);
    // A command that succeeds with no write may still have asked for something, such as `lb remove` of a sleeper.
    const before = JSON.stringify(this.#model);
    this.violations = [
      ...crashOf(failure),
      ...this.#model.end(sim, begun, { failure, faulty: this.killed || command.trouble !== undefined }),
      ...copiesAtLarge(sim).map((problem) => `two agents: ${problem}`),
      ...unfit.map((problem) => `unverified member: ${problem}`),
      ...[...said.difference(messagesKept(sim))].map((message) => `conversation lost: ${message}`),
    ];
    this.changed = writes > 0 || JSON.stringify(this.#model) !== before;
    for (const violation of this.violations) sim.trace("VIOLATION", violation);
  }
}

/** Runs one chain, given as text. */
export async function runChain(text, start?) {
  let chain = start ?? (await Chain.start());
  const run = { violations: [], trace: [], killed: false };
  for (const command of parseChain(text)) {
    chain = await chain.followedBy(command);
    run.violations.push(...chain.violations);
    run.trace.push(...chain.trace);
    run.killed ||= chain.killed;
  }
  return run;
}

/** Every way to go on for up to `length` commands. One that changed nothing is not gone on from: a shorter chain does that. */
export async function* continuations(chain, length) {
  if (length === 0 || !chain.changed) return;
  for (const command of ALPHABET) {
    const next = await chain.followedBy(command);
    yield next;
    yield* continuations(next, length - 1);
  }
}

/** The command killed before each of its writes, and then each of the commands that have to recover from that. */
export async function* interruptions(chain, command, recoveries = parseChain("deploy, up")) {
  for (let killedAt = 1; ; killedAt++) {
    const cut = await chain.followedBy({ ...command, killedAt });
    if (!cut.killed) return;
    yield cut;
    for (const recovery of recoveries) yield await cut.followedBy(recovery);
  }
}
