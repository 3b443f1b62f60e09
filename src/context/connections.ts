import PQueue from "p-queue";
import type { Connect, Host, SshTarget } from "../host/host.ts";
import { keyFromLabel } from "../host/keys.ts";
import type { Placed } from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import type { Provider, Server } from "../providers/provider.ts";
import { type Clock, SECOND } from "../support/clock.ts";
import { CreelError, hasCode } from "../support/errors.ts";
import { unlessAborted } from "../support/settle.ts";

/** Key exchange is CPU-bound: more handshakes at once would only make each of them time out. */
const HANDSHAKES_AT_ONCE = 64;

/** One SSH connection a server, made on first use and again after it is lost. */
export class Connections implements AsyncDisposable {
  readonly #connect: Connect;
  readonly #provider: Provider;
  readonly #clock: Clock;
  readonly #open = new Map<string, Promise<Host>>();
  readonly #suspects = new Map<string, unknown>();
  readonly #handshakes = new PQueue({ concurrency: HANDSHAKES_AT_ONCE });
  readonly #closing = new AbortController();

  constructor(parts: { connect: Connect; provider: Provider; clock: Clock }) {
    this.#connect = parts.connect;
    this.#provider = parts.provider;
    this.#clock = parts.clock;
  }

  /** One attempt, shared by all who ask meanwhile. */
  async open(instance: Placed, signal: AbortSignal): Promise<Host> {
    signal.throwIfAborted();
    const { id } = instance.server;
    const opening = this.#open.get(id) ?? this.#start(instance);
    if (this.#suspects.has(id)) throw this.#suspects.get(id);
    return unlessAborted(opening, signal);
  }

  /** Keeps trying while the host may be booting. */
  async await(instance: Placed, timeout: number, signal: AbortSignal): Promise<Host> {
    const deadline = this.#clock.now() + timeout;
    for (let pause = SECOND / 4; ; pause = Math.min(2 * pause, 5 * SECOND)) {
      try {
        return await this.open(instance, signal);
      } catch (error) {
        // Until first boot has installed our keys, a new server may answer with others.
        const firstBoot = marksOf(instance.server).bootKey !== undefined;
        const passing = ["host_unreachable", ...(firstBoot ? ["host_key_mismatch", "ssh_auth_failed"] : [])];
        if (!hasCode(error, ...passing) || this.#clock.now() >= deadline) throw error;
      }
      await this.#clock.sleep(pause, signal);
    }
  }

  /** From now until the host answers an attempt, `open` starts one and fails at once, so that nobody waits for it. */
  suspect({ id }: Pick<Server, "id">, error: unknown): void {
    this.#suspects.set(id, error);
    const clear = () => this.#suspects.delete(id);
    this.#open.get(id)?.then(clear, () => {});
  }

  /** For a server that is about to go down, whose connection would otherwise look alive until a keepalive fails. */
  async close(server: Pick<Server, "id">): Promise<void> {
    const opening = this.#open.get(server.id);
    this.#open.delete(server.id);
    this.#suspects.delete(server.id);
    const host = await opening?.catch(() => undefined);
    await host?.[Symbol.asyncDispose]();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    await Promise.all([...this.#open.keys()].map((id) => this.close({ id })));
  }

  #start(instance: Placed): Promise<Host> {
    const { id } = instance.server;
    const opening = this.#handshakes.add(() => this.#dial(instance));
    const forget = () => this.#open.get(id) === opening && this.#open.delete(id);
    this.#open.set(id, opening);
    opening.then(({ closed }) => (closed.aborted ? forget() : closed.addEventListener("abort", forget)), forget);
    opening.then(
      () => this.#suspects.delete(id),
      (error: unknown) => hasCode(error, "host_unreachable") || this.#suspects.delete(id),
    );
    return opening;
  }

  async #dial({ name, server }: Placed): Promise<Host> {
    const { signal } = this.#closing;
    try {
      return await this.#connect(name, targetOf(name, server), signal);
    } catch (error) {
      if (!hasCode(error, "host_key_mismatch") || server.ssh?.trust) throw error;
      // The key may have been replaced, and its label with it, since this server was listed.
      const fresh = (await this.#provider.servers(signal)).find(({ id }) => id === server.id);
      if (!fresh || trustedKeys(fresh).join() === trustedKeys(server).join()) throw error;
      return this.#connect(name, targetOf(name, fresh), signal);
    }
  }
}

export function trustedKeys(server: Server): string[] {
  const { hostKey, nextKey, bootKey } = marksOf(server);
  return [hostKey, nextKey, bootKey].flatMap((key) => key ?? []).map(keyFromLabel);
}

export function targetOf(name: string, server: Server): SshTarget {
  if (!server.ssh) {
    throw new CreelError("host_unreachable", `${name} has no address yet.`, { hint: "Try again in a minute." });
  }
  return { ...server.ssh, trust: server.ssh.trust ?? { keys: trustedKeys(server) } };
}
