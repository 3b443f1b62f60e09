import { addAbortListener, setMaxListeners } from "node:events";
import PQueue from "p-queue";
import type { Client, ClientCallback, ClientChannel, PseudoTtyOptions } from "ssh2";
import { CreelError, messageOf } from "../../support/errors.ts";
import type { ReverseForward, SshEndpoint } from "../host.ts";
import { commandLine, type Script } from "../shell.ts";
import { type Shaken, unreachable } from "./handshake.ts";
import type { Process } from "./process.ts";

/** OpenSSH allows 10 sessions on a connection. Port forwards do not count. */
const MOST_SESSIONS = 8;

/** One SSH connection, and the channels on it. */
export class Connection implements AsyncDisposable {
  readonly name: string;
  readonly hostKey: string;
  readonly loginKey: string;
  readonly #client: Client;
  readonly #ended = new AbortController();
  readonly #sessions = new PQueue({ concurrency: MOST_SESSIONS });
  /** By the port on the host. */
  readonly #listeners = new Map<number, (channel: ClientChannel) => void>();
  readonly #end: (reason: string) => void;

  constructor(name: string, endpoint: SshEndpoint, { client, hostKey, loginKey }: Shaken) {
    this.name = name;
    this.hostKey = hostKey;
    this.loginKey = loginKey;
    this.#client = client;
    this.#end = (reason) => this.#ended.abort(unreachable(name, endpoint, reason));
    setMaxListeners(0, this.closed);
    client.on("error", (error) => this.#end(`the connection was lost (${error.message})`));
    client.on("tcp connection", ({ destPort }, accept, reject) => {
      const listener = this.#listeners.get(destPort);
      if (listener) listener(accept());
      else reject();
    });
    // First in line, so that a channel which closes with the connection is not taken for a finished command.
    client.prependListener("end", () => this.#end("the connection was lost"));
    client.prependListener("close", () => this.#end("the connection was lost"));
  }

  /** Aborts with a `host_unreachable` error when the connection ends. */
  get closed(): AbortSignal {
    return this.#ended.signal;
  }

  /** Starts a script as the login user. Aborting the signal ends it. */
  async spawn(script: Script, signal: AbortSignal, pty?: PseudoTtyOptions): Promise<Process> {
    const stop = AbortSignal.any([signal, this.closed]);
    const command = commandLine(script);
    const started = Promise.withResolvers<Process>();
    const session = async () => {
      const exec = (done: ClientCallback) => this.#client.exec(command, pty ? { pty } : {}, done);
      const process = await this.#channel(exec, (channel) => ({ channel, exited: exitOf(channel, stop) }), stop);
      started.resolve(process);
      await process.exited;
    };
    this.#sessions.add(session, { signal: stop }).catch((error) => {
      started.reject(stop.aborted ? stop.reason : this.#refusal(error));
    });
    return started.promise;
  }

  /** A TCP connection made from the host. When nothing listens there it fails with the code `ECONNREFUSED`. */
  async forward(address: string, port: number, signal: AbortSignal): Promise<ClientChannel> {
    const stop = AbortSignal.any([signal, this.closed]);
    const open = (done: ClientCallback) => this.#client.forwardOut("127.0.0.1", 0, address, port, done);
    return this.#channel(open, (channel) => channel, stop).catch((error) => {
      stop.throwIfAborted();
      if (error.reason !== ADMINISTRATIVELY_PROHIBITED) throw Object.assign(error, { code: "ECONNREFUSED" });
      throw new CreelError("forwarding_refused", `${this.name} does not allow SSH port forwarding.`, {
        hint: "Set AllowTcpForwarding to local or yes in its sshd_config.",
      });
    });
  }

  /** Has the host listen on its loopback, and pass each connection on. */
  async listen(onConnection: (channel: ClientChannel) => void, signal: AbortSignal): Promise<ReverseForward> {
    const stop = AbortSignal.any([signal, this.closed]);
    stop.throwIfAborted();
    const { promise, resolve, reject } = Promise.withResolvers<ReverseForward>();
    using _abort = addAbortListener(stop, () => reject(stop.reason));
    this.#client.forwardIn("127.0.0.1", 0, (error, port) => {
      if (error) {
        const hint = "Set AllowTcpForwarding to yes in its sshd_config.";
        return reject(new CreelError("forwarding_refused", `${this.name} allows no remote port forwarding.`, { hint }));
      }
      const close = () => {
        if (this.#listeners.delete(port) && !this.closed.aborted) this.#client.unforwardIn("127.0.0.1", port);
      };
      this.#listeners.set(port, onConnection);
      if (stop.aborted) close();
      else resolve({ port, [Symbol.dispose]: close });
    });
    return await promise;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.close("the connection was closed");
  }

  /** Whatever is running on it fails with this reason. */
  close(reason: string): void {
    this.#end(reason);
    // A host that has vanished would never answer a goodbye, and its socket would keep this process alive.
    this.#client.destroy();
  }

  /** `adopt` runs in the tick that the channel opens, before any of its events can be missed. */
  #channel<T>(open: (done: ClientCallback) => void, adopt: (channel: ClientChannel) => T, stop: AbortSignal) {
    return new Promise<T>((resolve, reject) => {
      stop.throwIfAborted();
      const abort = () => reject(stop.reason);
      stop.addEventListener("abort", abort);
      open((error, channel) => {
        stop.removeEventListener("abort", abort);
        if (error) reject(error);
        else if (stop.aborted) channel.resume().close();
        else resolve(adopt(channel));
      });
    });
  }

  #refusal(error: unknown): CreelError {
    return new CreelError("host_command_failed", `${this.name} would not run a command: ${messageOf(error)}.`, {
      hint: `Check that its SSH server allows commands, and at least ${MOST_SESSIONS} sessions (MaxSessions).`,
    });
  }
}

const ADMINISTRATIVELY_PROHIBITED = 1;
/** What `ssh` reports for a command that a signal ended. */
const KILLED = 255;

function exitOf(channel: ClientChannel, stop: AbortSignal): Promise<number> {
  return new Promise((resolve, reject) => {
    let exitCode = KILLED;
    const abort = () => {
      reject(stop.reason);
      channel.signal("TERM");
      channel.unpipe().resume().close();
    };
    stop.addEventListener("abort", abort);
    // A write to a command that has already ended fails; its exit code says why.
    channel.on("error", () => {});
    channel.on("exit", (code: number | null) => {
      exitCode = code ?? KILLED;
    });
    channel.on("close", () => {
      stop.removeEventListener("abort", abort);
      resolve(exitCode);
    });
  });
}
