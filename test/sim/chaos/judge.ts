import { Label } from "../../../src/model/labels.ts";
import {
  copiesAtLarge,
  instanceOf,
  isPreview,
  messagesKept,
  ours,
  unrest,
  watchJoins,
} from "../../support/sim/health.ts";
import { STALE_FOR } from "./faults.ts";
import { SERVER_PRICE } from "./fleet.ts";

/** Holds the invariants. It looks at the cloud and the machines, and believes nothing that Creel says. */
export class Judge {
  violations = [];
  #sim;
  #foreign;
  #said = new Map();
  #unfit;
  #forfeited = new Set();
  #orders = [];
  #raced = false;

  constructor(sim, foreign) {
    this.#sim = sim;
    this.#foreign = foreign;
    this.#unfit = watchJoins(sim);
  }

  object(violation) {
    if (this.violations.includes(violation)) return;
    this.violations.push(violation);
    this.#sim.trace("VIOLATION", violation);
  }

  /** Somebody talks to an agent, if it is listening. */
  converse(machine) {
    const message = `message ${this.#said.size + 1}`;
    if (!this.#forfeited.has(machine.id) && machine.onChannels && machine.hear(message))
      this.#said.set(message, machine);
  }

  /** Creel cannot answer for what was on a server that a person deleted. */
  forfeit(id) {
    const machine = this.#sim.machines.get(id);
    for (const [message, heard] of this.#said) if (heard.name === machine?.name) this.#said.set(message, {});
    this.#forfeited.add(id);
  }

  /**
   * Commands in different pools share no lock, so two at once can each spend the last of the budget. Nor does a preview
   * share one with its pool, and then only a shared store tells of the other's order.
   */
  ordered(actor, startedAt) {
    const unseen = this.#orders.filter(
      (order) => order.actor !== actor && order.at >= startedAt - STALE_FOR - this.#sim.cloud.lag,
    );
    const { settings, cloud } = this.#sim;
    const previews = ours(cloud.state.servers).some(isPreview);
    this.#raced ||= unseen.some(
      (order) => Object.keys(settings.pools).length > 1 || (previews && order.actor.local !== actor.local),
    );
    this.#orders.push({ actor, at: this.#sim.clock.now() });
  }

  /** What must hold at every moment. */
  always() {
    const { cloud, settings } = this.#sim;
    for (const unfit of this.#unfit.splice(0)) this.object(`unverified member: ${unfit}`);
    for (const problem of copiesAtLarge(this.#sim)) this.object(`two agents: ${problem}`);
    for (const { method, path, text } of cloud.requests.splice(0)) {
      if (method !== "GET" && this.#foreign.some((id) => `${path} ${text}`.includes(id)))
        this.object(`foreign resource touched: ${method} ${path}`);
    }
    // Rivals that share no store may each order the same instance. That the loser's goes again is checked at rest.
    const billed = ours(cloud.state.servers).filter(({ phase }) => phase.status !== "deleting");
    const instances = [...new Map(billed.map((server) => [instanceOf(server), server])).values()];
    const cost = instances.length * SERVER_PRICE;
    if (cost > settings.budget.monthly && !this.#raced) this.object(`budget passed: ${cost} a month`);
    const web = instances.filter(({ metadata }) => metadata[Label.pool] === "web");
    if (web.length > settings.pools.web.autoscale?.max) this.object(`max passed: ${web.length} instances`);
  }

  afterRound() {
    this.always();
    const kept = messagesKept(this.#sim);
    const lost = [...this.#said].find(([message, { name }]) => name && !kept.has(message));
    if (lost) this.object(`conversation lost: ${lost[0]} to ${lost[1].name}`);
  }

  /** What must hold once the faults have stopped and `up` has run. */
  atRest() {
    const sim = this.#sim;
    this.afterRound();
    for (const problem of unrest(sim)) this.object(`not converged: ${problem}`);
    const servers = ours(sim.cloud.state.servers);
    const { web, staff } = sim.settings.pools;
    const most = (web.autoscale?.max ?? web.instances) + (staff ? 1 : 0);
    if (servers.length > most) this.object(`orphaned server: there are ${servers.length}`);
    for (const { name, metadata, status } of ours(sim.cloud.state.snapshots)) {
      const server = servers.find((one) => instanceOf(one) === metadata[Label.instance]);
      const standsIn = metadata[Label.asleep] && status === "available";
      if (standsIn && server && !server.metadata[Label.asleep])
        this.object(`orphaned snapshot: ${name} stands for an instance that is awake`);
    }
  }
}
