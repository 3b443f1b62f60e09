import { randomUUID } from "node:crypto";
import { addAbortListener } from "node:events";
import { MINUTE } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import { type Script, sh } from "../shell.ts";
import { collect, type ExecResult, type Process } from "./process.ts";

interface Connection {
  readonly name: string;
  spawn(script: Script, signal: AbortSignal): Promise<Process>;
}

interface Shell extends Process {
  /** Aborts when the shell ends, and ends the shell. */
  life: AbortController;
}

/**
 * A shell that stays open between scripts. That spares each one a new SSH session and two of its three round trips.
 * A script that fails or is aborted takes its shell with it, and the next one opens another.
 */
export class ResidentShell {
  readonly #connection: Connection;
  readonly #patience: number;
  #idle: Shell | undefined;

  /** sshd answers keepalives even when the disk is stuck, so only `patience` ends the wait for such a host. */
  constructor(connection: Connection, patience = 5 * MINUTE) {
    this.#connection = connection;
    this.#patience = patience;
  }

  /** The script gets all of `stdin` and a line break, or does not run. */
  async run(script: Script, stdin: string, signal: AbortSignal): Promise<ExecResult> {
    signal.throwIfAborted();
    const idle = this.#idle;
    this.#idle = undefined;
    const life = idle?.life ?? new AbortController();
    using _abort = addAbortListener(signal, () => life.abort(signal.reason));
    using _deadline = setTimeout(() => life.abort(this.#stuck()), this.#patience);
    const shell = idle ?? (await this.#open(life));
    const { channel } = shell;

    const mark = randomUUID();
    const [stdout, stderr] = [collect(channel), collect(channel.stderr)];
    const marked = Promise.withResolvers<boolean>();
    using _ended = addAbortListener(life.signal, () => marked.resolve(false));
    let tail = "";
    channel.on("data", (chunk: Buffer) => {
      tail = tail.slice(-mark.length) + chunk.toString("latin1");
      if (tail.includes(mark)) marked.resolve(true);
    });
    channel.write(request(script, stdin, mark));
    if (!(await marked.promise))
      return { exitCode: (await shell.exited) || CUT_SHORT, stdout: stdout(), stderr: stderr() };

    for (const stream of [channel, channel.stderr]) stream.removeAllListeners("data");
    if (this.#idle) channel.end();
    else if (!life.signal.aborted) this.#idle = shell;
    return { exitCode: 0, stdout: stdout().split(mark)[0] ?? "", stderr: stderr() };
  }

  #stuck(): CreelError {
    const message = `${this.#connection.name} has not finished a short command in ${duration(this.#patience)}.`;
    return new CreelError("host_unreachable", message, {
      hint: "Its disk may be stuck. Check its console, or reboot it.",
    });
  }

  async #open(life: AbortController): Promise<Shell> {
    const shell: Shell = { ...(await this.#connection.spawn(sh`exec sh -es`, life.signal)), life };
    const ended = () => {
      if (this.#idle === shell) this.#idle = undefined;
      life.abort();
    };
    shell.exited.then(ended, ended);
    return shell;
  }
}

/** A shell that ends without the mark has not finished its script, whatever its exit code. */
const CUT_SHORT = 255;

/** One command, so a request that is cut off runs nothing. A here-document keeps stdin out of every argument list. */
function request(script: Script, stdin: string, mark: string): string {
  const input = stdin === "" ? "< /dev/null" : `<< '${mark}'\n${stdin}\n${mark}`;
  return `{ ( ${script.text}\n) ${input}\nprintf %s ${mark}; }\n`;
}
