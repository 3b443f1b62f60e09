import { type Duplex, Readable } from "node:stream";
import { type InstanceState, type Running, serves } from "../../model/instance.ts";
import { marksOf } from "../../model/labels.ts";
import { membersOf, poolNamed } from "../../model/observation.ts";
import type { Controller } from "../controller.ts";
import { HttpError } from "../http/errors.ts";
import type { Admission, Admitted, Arrival } from "./admit.ts";
import type { Conversations } from "./conversations.ts";
import { type Answer, ask } from "./forward.ts";
import { Queue, unavailable } from "./hold.ts";
import type { TelegramWebhooks } from "./telegram.ts";

export interface DoorParts {
  controller: Controller;
  admission: Admission;
  conversations: Conversations;
  telegram: TelegramWebhooks;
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
  async pass(arrival: Arrival, signal: AbortSignal, until: DisposableStack): Promise<Answer & { stream?: Duplex }> {
    const { controller, admission, telegram } = this.#parts;
    const pool = poolNamed(controller.world.config, this.#pool);
    if (!pool?.frontDoor || !controller.view) {
      throw unavailable("not_ready", "This front door is not open.", "Try again shortly.");
    }
    const members = membersOf(controller.view.observation, pool.name);
    const admitted = await admission.admit(pool, members, arrival, until);
    const name = await this.#choose(admitted, members);
    const account = admitted.telegram?.get(name);
    const request = account ? { ...admitted, path: account.webhook.path } : admitted;
    const forward = async (instance: Running): Promise<(Answer & { stream?: Duplex }) | undefined> => {
      using attempt = new DisposableStack();
      const stream = await this.#dial(instance, admitted, signal);
      if (!stream) return undefined;
      attempt.defer(() => stream.destroy().resume());
      const answer = await ask(stream, request, signal).catch(() => this.#afterBreak(instance, signal));
      if (!answer) return undefined;
      until.use(attempt.move());
      return { ...answer, headers: { ...answer.headers, "x-creel-instance": name }, stream };
    };
    const beforeWake =
      account &&
      (async (sleeper: InstanceState) =>
        (await telegram.wakeFor(pool, sleeper, account, admitted.body)) ? undefined : dropped());
    return this.#queue.deliver(name, pool.frontDoor, signal, forward, beforeWake);
  }

  async #choose({ candidates, conversation }: Admitted, members: readonly InstanceState[]): Promise<string> {
    const serving = candidates.filter(serves);
    // With none serving, all requests make the same choice, so that one instance wakes and not several.
    const soonest = candidates.reduce((best, next) => (delayOf(next) < delayOf(best) ? next : best));
    const { name } = serving[this.#turn++ % serving.length] ?? soonest;
    if (conversation === undefined) return name;
    const home = await this.#parts.conversations.home(this.#pool, conversation, new Set(members.map(nameOf)), name);
    return candidates.some((candidate) => candidate.name === home) ? home : soonest.name;
  }

  /** Undefined when the gateway cannot be reached. Nothing has been sent by then. */
  async #dial(instance: Running, { upgrade, telegram }: Admitted, signal: AbortSignal): Promise<Duplex | undefined> {
    try {
      const host = await this.#parts.controller.world.connections.open(instance, signal);
      // A suspended gateway still accepts a WebSocket, and only then refuses all that is said on it.
      if (upgrade && !(await host.gateway.readiness(signal)).ready) return undefined;
      const port = telegram?.get(instance.name)?.webhook.port;
      return (await (port === undefined ? host.tunnel(signal) : host.dial(port, signal))).on("error", () => {});
    } catch {
      signal.throwIfAborted();
      return undefined;
    }
  }

  /** Sleep never cuts off a turn, so a request that it broke was not begun. Any other may have been, and is not repeated. */
  async #afterBreak({ name, server }: Running, signal: AbortSignal): Promise<undefined> {
    signal.throwIfAborted();
    const servers = await this.#parts.controller.world.provider.servers(signal).catch(() => []);
    if (servers.some((each) => each.id === server.id && marksOf(each).asleep !== undefined)) return undefined;
    const hint = `It may have begun on the request. Read its log with \`creel logs ${name}\`.`;
    throw new HttpError(502, "gateway_down", `The gateway on ${name} broke off before it answered.`, hint);
  }
}

/** Telegram would send a refused update again and again, and hold newer ones back behind a pile of those. */
function dropped(): Answer {
  return { status: 200, headers: { "content-length": 0 }, body: Readable.from([]) };
}

/** How soon an instance in each phase may be expected to serve. One that runs and does not may be broken for good. */
const DELAY: Record<InstanceState["phase"], number> = {
  serving: 0,
  "out-of-balancer": 0,
  waking: 0,
  building: 1,
  busy: 2,
  asleep: 3,
  hibernated: 4,
  provisioning: 5,
  changing: 5,
  unhealthy: 5,
  unreachable: 5,
  stopped: 6,
  failed: 7,
};

function delayOf(instance: InstanceState): number {
  return serves(instance) ? 0 : DELAY[instance.phase];
}

function nameOf({ name }: InstanceState): string {
  return name;
}
