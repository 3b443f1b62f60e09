import { SECOND } from "../../support/clock.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { unlessAborted } from "../../support/settle.ts";
import type { SshEndpoint, SshTarget } from "../host.ts";
import type { Login } from "../login.ts";
import { Connection } from "./connection.ts";
import { handshake, unreachable } from "./handshake.ts";

type Trust = SshTarget["trust"];

/** As long as a direct connection gets. A jump host would wait minutes for an address that drops packets. */
const FORWARD_TIMEOUT = 30 * SECOND;

interface SharedJump {
  /** As the first host to ask called it. */
  name: string;
  opening: Promise<Connection>;
  users: number;
  unused: AbortController;
}

/**
 * Opens SSH connections. All hosts behind a jump host share one connection to it, which ends with the last of theirs:
 * by default sshd drops handshakes once ten are under way (`MaxStartups`).
 */
export class Dialer {
  readonly #login: Login;
  readonly #jumps = new Map<string, SharedJump>();

  constructor(login: Login) {
    this.#login = login;
  }

  async open(name: string, endpoint: SshEndpoint, trust: Trust, signal: AbortSignal): Promise<Connection> {
    const plan = { name, endpoint, trust, login: this.#login };
    if (!endpoint.jump) return new Connection(name, endpoint, await handshake(plan, signal));

    using unlessOpen = new DisposableStack();
    const { hop } = unlessOpen.use(await this.jump(name, endpoint.jump, trust, signal));
    const through = () =>
      hop
        .forward(endpoint.address, endpoint.port, AbortSignal.any([signal, AbortSignal.timeout(FORWARD_TIMEOUT)]))
        .catch((error: unknown) => {
          signal.throwIfAborted();
          throw unreachable(name, endpoint, `its jump host could not connect (${messageOf(error)})`);
        });
    const connection = new Connection(name, endpoint, await handshake({ ...plan, through }, signal));
    const lease = unlessOpen.move();
    hop.closed.addEventListener("abort", () => connection.close("its jump host was lost"), {
      signal: connection.closed,
    });
    connection.closed.addEventListener("abort", () => {
      // Its channel would otherwise stay open for as long as the shared connection.
      connection.close("the connection was lost");
      lease.dispose();
    });
    if (hop.closed.aborted) connection.close("its jump host was lost");
    return connection;
  }

  /** The shared connection to the jump host of the host with this name, until it is disposed of. */
  async jump(behind: string, endpoint: SshEndpoint, trust: Trust, signal: AbortSignal) {
    const name = `${behind}'s jump host`;
    const key = JSON.stringify([endpoint, trust]);
    const shared = this.#jumps.get(key) ?? this.#share(key, name, endpoint, trust);
    shared.users++;
    const release = () => {
      if (--shared.users === 0) shared.unused.abort();
    };
    try {
      return { hop: await unlessAborted(shared.opening, signal), [Symbol.dispose]: release };
    } catch (error) {
      release();
      if (!(error instanceof CreelError)) throw error;
      throw new CreelError(error.code, error.message.replace(shared.name, name), error);
    }
  }

  #share(key: string, name: string, endpoint: SshEndpoint, trust: Trust): SharedJump {
    const unused = new AbortController();
    const shared = { name, opening: this.open(name, endpoint, trust, unused.signal), users: 0, unused };
    const forget = () => this.#jumps.get(key) === shared && this.#jumps.delete(key);
    this.#jumps.set(key, shared);
    unused.signal.addEventListener("abort", () => {
      forget();
      shared.opening.then((hop) => hop[Symbol.asyncDispose](), forget);
    });
    shared.opening.then(({ closed }) => (closed.aborted ? forget() : closed.addEventListener("abort", forget)), forget);
    return shared;
  }
}
