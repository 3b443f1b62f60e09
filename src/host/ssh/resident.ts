import { randomUUID } from "node:crypto";
import type { ClientChannel } from "ssh2";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { unlessAborted } from "../../support/settle.ts";
import { duration } from "../../support/words.ts";
import { lines, type Script, sh, withInput } from "../shell.ts";
import type { Connection } from "./connection.ts";
import type { ExecResult } from "./process.ts";
import { Replies } from "./replies.ts";

/** Quoting makes the first requests several times as long, and an SSH packet holds 32 KB. */
const MOST_AT_START = 6000;

/** A shell that ends before its reply has not finished the request, whatever its exit code. */
const CUT_SHORT = 255;

/** How long the output of a shell that has ended is waited for. */
const LAST_WORDS = 2 * SECOND;

/** A request may leave one process in the background, whose id it exports as `watchdog`. It ends with the shell. */
const PRELUDE = sh`set +e; umask 077; trap exit PIPE; trap '[ -z "$watchdog" ] || kill "$watchdog"' EXIT`;

interface Request {
  mark: string;
  text: Script;
  /** Arguments are public, so a request with input never becomes one. */
  hasInput: boolean;
  abandoned: boolean;
  reply: PromiseWithResolvers<ExecResult>;
}

export interface ShellOptions {
  /** Gives the shell its privilege. */
  wrap(script: Script): Script;
  /** sshd answers keepalives even when the disk is stuck, so only this ends the wait for such a host. */
  patience?: number;
}

export interface RunOptions {
  signal?: AbortSignal | undefined;
  /** The script gets all of it and a line break, or does not run. */
  stdin?: string | undefined;
  /** Runs in the shell itself if the script succeeded. */
  onSuccess?: Script | undefined;
}

/**
 * One shell on one SSH channel, for all of Creel's short scripts. Requests are sent without waiting for earlier replies,
 * and run in the order in which they were made. Those made in the first tick travel with the command that starts it.
 */
export class ResidentShell {
  readonly #name: string;
  readonly #patience: number;
  readonly #life = new AbortController();
  readonly #requests: Request[] = [];
  #channel: ClientChannel | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #pinned = false;

  constructor(connection: Pick<Connection, "name" | "spawn">, { wrap, patience = 5 * MINUTE }: ShellOptions) {
    this.#name = connection.name;
    this.#patience = patience;
    Promise.resolve()
      .then(() => this.#serve(connection, wrap))
      .then(
        (last) => this.#end(({ resolve }) => resolve(last)),
        (error: unknown) => this.#end(({ reject }) => reject(error)),
      );
  }

  /** Aborts when the shell ends. It then takes no more requests. */
  get ended(): AbortSignal {
    return this.#life.signal;
  }

  /** For while the shell has something to lose. Otherwise it is ended once nobody waits for what it is running. */
  pin(): Disposable {
    this.#pinned = true;
    return {
      [Symbol.dispose]: () => {
        this.#pinned = false;
        this.#endIfUnwanted();
      },
    };
  }

  /** Runs a script in a subshell, which stops at its first failed command and lacks the shell's descriptor 9. */
  run(script: Script, { signal, stdin, onSuccess }: RunOptions = {}): Promise<ExecResult> {
    const isolated = withInput(
      sh`( set -e; ${script}
      ) 9>&-`,
      stdin,
    );
    const commands = lines([isolated, sh`code=$?`, onSuccess ? sh`[ $code != 0 ] || ${onSuccess}` : sh``]);
    return this.#request(commands, stdin !== undefined, signal);
  }

  /** Runs commands in the shell itself. They give their outcome in the variable `code`. */
  change(commands: Script): Promise<ExecResult> {
    return this.#request(commands, false, undefined);
  }

  async #request(commands: Script, hasInput: boolean, signal: AbortSignal | undefined): Promise<ExecResult> {
    signal?.throwIfAborted();
    if (this.ended.aborted) return { exitCode: CUT_SHORT, stdout: "", stderr: "" };
    const mark = randomUUID();
    // One command, so a request that is cut off runs nothing. SIGUSR1 ends the shell only between requests.
    const text = sh`{ trap : USR1; code=0
      ${commands}
      trap - USR1; printf '%s%03d' ${mark} $code; printf '%s%03d' ${mark} $code >&2; }`;
    const request = { mark, text, hasInput, abandoned: false, reply: Promise.withResolvers<ExecResult>() };
    if (this.#requests.push(request) === 1) this.#awaitNext();
    this.#channel?.write(`${text.text}\n`);
    try {
      return await (signal ? unlessAborted(request.reply.promise, signal) : request.reply.promise);
    } finally {
      request.abandoned = true;
      this.#endIfUnwanted();
    }
  }

  #endIfUnwanted(): void {
    const unwanted = this.#requests.length > 0 && this.#requests.every(({ abandoned }) => abandoned);
    if (unwanted && !this.#pinned) this.#life.abort();
  }

  /** Gives what the shell said after its last reply. */
  async #serve(connection: Pick<Connection, "spawn">, wrap: ShellOptions["wrap"]): Promise<ExecResult> {
    const first: Script[] = [];
    for (const { text, hasInput } of this.#requests) {
      if (hasInput || lines([...first, text]).text.length > MOST_AT_START) break;
      first.push(text);
    }
    const start = wrap(lines([sh`watchdog=`, PRELUDE, ...first, sh`exec sh -s`]));
    const { channel, exited } = await connection.spawn(start, this.ended);
    // A process that a script left behind would keep the channel open, and so hide that the shell has ended.
    channel.once("exit", () => setTimeout(() => channel.close(), LAST_WORDS).unref());
    const replies = new Replies(channel, () => {
      for (let next = this.#requests[0]; next; next = this.#requests[0]) {
        const result = replies.take(next.mark);
        if (!result) return;
        this.#requests.shift();
        next.reply.resolve(result);
        this.#awaitNext();
      }
    });
    channel.write(`${lines([PRELUDE, ...this.#requests.slice(first.length).map(({ text }) => text)]).text}\n`);
    this.#channel = channel;
    return { exitCode: (await exited) || CUT_SHORT, ...replies.rest() };
  }

  #awaitNext(): void {
    clearTimeout(this.#deadline);
    if (this.#requests.length > 0) this.#deadline = setTimeout(() => this.#life.abort(this.#stuck()), this.#patience);
  }

  #end(settle: (reply: Request["reply"]) => void): void {
    clearTimeout(this.#deadline);
    this.#life.abort();
    for (const { reply } of this.#requests.splice(0)) settle(reply);
  }

  #stuck(): CreelError {
    const message = `${this.#name} has not finished a short command in ${duration(this.#patience)}.`;
    return new CreelError("host_unreachable", message, {
      hint: "Its disk may be stuck. Check its console, or reboot it.",
    });
  }
}
