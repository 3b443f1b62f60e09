import type { Duplex } from "node:stream";
import { membersOf, type Observed, poolNamed, type Running } from "../../fleet/observation.ts";
import { Label } from "../../providers/labels.ts";
import type { Controller } from "../controller.ts";
import { HttpError } from "../http/errors.ts";
import type { Admission, Admitted, Arrival } from "./admit.ts";
import type { Conversations } from "./conversations.ts";
import { type Answer, ask } from "./forward.ts";
import { markedAsleep, Queue, serves, unavailable } from "./hold.ts";

export interface DoorParts {
  controller: Controller;
  admission: Admission;
  conversations: Conversations;
}

/** One pool's front door. It reads its settings anew for each request, so a reload drops none. */
export class Door {
  readonly #parts: DoorParts;
  readonly #pool: string;
  readonly #queue: Queue;
  #turn = 0;

  constructor(parts: DoorParts, pool: string) {
    this.#parts = parts;
    this.#pool = pool;
    this.#queue = new Queue(parts.controller, pool);
  }

  /** Takes a request as far as the start of its answer. What it opens on the way lasts until `until` ends. */
  async pass(arrival: Arrival, signal: AbortSignal, until: DisposableStack): Promise<Answer & { stream: Duplex }> {
    const { controller, admission } = this.#parts;
    const pool = poolNamed(controller.world.config, this.#pool);
    if (!pool?.frontDoor || !controller.view) {
      throw unavailable("not_ready", "This front door is not open.", "Try again shortly.");
    }
    const members = membersOf(controller.view.observation, pool.name);
    const admitted = await admission.admit(pool, members, arrival, until);
    const name = await this.#choose(admitted, members);
    return this.#queue.deliver(name, pool.frontDoor, signal, async (instance) => {
      using attempt = new DisposableStack();
      const stream = await this.#dial(instance, admitted, signal);
      if (!stream) return undefined;
      attempt.defer(() => stream.destroy().resume());
      const answer = await ask(stream, admitted, signal).catch(() => this.#afterBreak(instance, signal));
      if (!answer) return undefined;
      until.use(attempt.move());
      return { ...answer, headers: { ...answer.headers, "x-creel-instance": name }, stream };
    });
  }

  async #choose({ candidates, conversation }: Admitted, members: readonly Observed[]): Promise<string> {
    const serving = candidates.filter(serves);
    // With none serving, all requests make the same choice, so that one instance wakes and not several.
    const soonest = candidates.reduce((best, next) => (delayOf(next) < delayOf(best) ? next : best));
    const { name } = serving[this.#turn++ % serving.length] ?? soonest;
    if (conversation === undefined) return name;
    const home = await this.#parts.conversations.home(this.#pool, conversation, new Set(members.map(nameOf)), name);
    return candidates.some((candidate) => candidate.name === home) ? home : soonest.name;
  }

  /** Undefined when the gateway cannot be reached. Nothing has been sent by then. */
  async #dial(instance: Running, { upgrade }: Admitted, signal: AbortSignal): Promise<Duplex | undefined> {
    try {
      const host = await this.#parts.controller.world.connections.open(instance, signal);
      // A suspended gateway still accepts a WebSocket, and only then refuses all that is said on it.
      if (upgrade && !(await host.gateway.readiness(signal)).ready) return undefined;
      return (await host.tunnel(signal)).on("error", () => {});
    } catch {
      signal.throwIfAborted();
      return undefined;
    }
  }

  /** Sleep never cuts off a turn, so a request that it broke was not begun. Any other may have been, and is not repeated. */
  async #afterBreak({ name, server }: Running, signal: AbortSignal): Promise<undefined> {
    signal.throwIfAborted();
    const servers = await this.#parts.controller.world.provider.servers(signal).catch(() => []);
    if (servers.find(({ id }) => id === server.id)?.labels[Label.asleep] !== undefined) return undefined;
    const hint = `It may have begun on the request. Read its log with \`creel logs ${name}\`.`;
    throw new HttpError(502, "gateway_down", `The gateway on ${name} broke off before it answered.`, hint);
  }
}

const SOONEST_FIRST = ["running", "building", "busy", "asleep", "hibernated", "unreachable", "stopped", "failed"];

/** A running instance that is not on its way into or out of sleep, and yet does not serve, may be broken for good. */
function delayOf(instance: Observed): number {
  const broken = instance.state === "running" && !serves(instance) && !markedAsleep(instance);
  return SOONEST_FIRST.indexOf(broken ? "unreachable" : instance.state);
}

function nameOf({ name }: Observed): string {
  return name;
}
