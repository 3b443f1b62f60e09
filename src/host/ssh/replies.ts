import type { Readable } from "node:stream";
import type { ClientChannel } from "ssh2";
import { type ExecResult, MOST_OUTPUT } from "./process.ts";

const CODE_DIGITS = 3;

/** Splits a shell's output into replies. Each ends, on stdout and on stderr, with its mark and its exit code. */
export class Replies {
  readonly #stdout: Marked;
  readonly #stderr: Marked;

  constructor(channel: ClientChannel, onData: () => void) {
    this.#stdout = new Marked(channel, onData);
    this.#stderr = new Marked(channel.stderr, onData);
  }

  /** The next reply, once all of it has come. */
  take(mark: string): ExecResult | undefined {
    if (!this.#stdout.reaches(mark) || !this.#stderr.reaches(mark)) return undefined;
    const { text: stdout, code: exitCode } = this.#stdout.cut(mark);
    return { exitCode, stdout, stderr: this.#stderr.cut(mark).text };
  }

  /** What has come since the last reply. */
  rest(): Omit<ExecResult, "exitCode"> {
    return { stdout: this.#stdout.rest(), stderr: this.#stderr.rest() };
  }
}

/** The end of a stream, which is searched for a mark only once however many pieces it comes in. */
class Marked {
  #searched: Buffer[] = [];
  #searchedSize = 0;
  #unsearched = Buffer.alloc(0);

  constructor(stream: Readable, onData: () => void) {
    stream.on("data", (chunk: Buffer) => {
      this.#unsearched = Buffer.concat([this.#unsearched.subarray(-MOST_OUTPUT), chunk]);
      onData();
    });
  }

  reaches(mark: string): boolean {
    const at = this.#unsearched.indexOf(mark);
    const passed = at >= 0 ? at : Math.max(0, this.#unsearched.length - mark.length);
    if (passed > 0) this.#searched.push(this.#unsearched.subarray(0, passed));
    this.#unsearched = this.#unsearched.subarray(passed);
    this.#searchedSize += passed;
    while (this.#searchedSize > MOST_OUTPUT) this.#searchedSize -= this.#searched.shift()?.length ?? 0;
    return at >= 0 && this.#unsearched.length >= mark.length + CODE_DIGITS;
  }

  /** Only after `reaches`. */
  cut(mark: string): { text: string; code: number } {
    const end = mark.length + CODE_DIGITS;
    const code = Number(this.#unsearched.toString("latin1", mark.length, end));
    this.#unsearched = Buffer.from(this.#unsearched.subarray(end));
    this.#searchedSize = 0;
    return { text: Buffer.concat(this.#searched.splice(0)).toString(), code };
  }

  rest(): string {
    return Buffer.concat([...this.#searched, this.#unsearched]).toString();
  }
}
