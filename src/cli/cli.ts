import { inspect } from "node:util";
import type { ErrorCode } from "../support/error-codes/catalog.ts";
import type { CreelError } from "../support/errors.ts";
import { redact, redactedJson } from "../support/secret.ts";
import type { Io } from "./io.ts";
import { type Paint, painter, printable } from "./style.ts";

export interface Flags {
  file: string;
  json?: boolean;
  yes?: boolean;
  debug?: boolean;
}

/** Nobody needs to look these up. */
const SELF_EXPLAINING: readonly ErrorCode[] = ["usage", "declined", "interrupted"];

/** One run of the command line: its flags, and how it answers. */
export class Cli {
  readonly io: Io;
  readonly #flags: () => Flags;
  /** For a command that has printed its answer and must still not exit 0. */
  exitCode = 0;

  constructor(io: Io, flags: () => Flags) {
    this.io = io;
    this.#flags = flags;
  }

  get flags(): Flags {
    return this.#flags();
  }

  /** How this person starts Creel, for the commands that it suggests. */
  get name(): string {
    return this.io.env.npm_command ? "npx creel" : "creel";
  }

  /** The command's one answer, for a script or for a person. */
  print(document: object, text: (paint: Paint) => string | string[]): void {
    const { stdout, env } = this.io;
    const lines = this.flags.json ? undefined : [text(painter(stdout, env))].flat();
    if (!lines) this.printJson(document);
    else if (lines.length > 0) stdout.write(`${redact(lines.join("\n"))}\n`);
  }

  printJson(document: object): void {
    this.io.stdout.write(`${redactedJson(document, 2)}\n`);
  }

  /** What is not the answer. */
  note(text: (paint: Paint) => string | string[]): void {
    const { stderr, env } = this.io;
    const lines = [text(painter(stderr, env))].flat();
    if (lines.length > 0) stderr.write(`${redact(lines.join("\n"))}\n`);
  }

  fail(error: CreelError): void {
    const { code, message, hint } = error;
    const evidence = "summary" in error ? { rollout: error.summary } : {};
    if (this.flags.json) this.print({ error: { code, message, hint }, ...evidence }, () => []);
    const [first = "", ...rest] = printable(message).split("\n");
    this.note((paint) => [
      paint("red", first),
      ...rest,
      `  ${printable(hint)}`,
      ...(SELF_EXPLAINING.includes(code) ? [] : [paint("dim", `  Error code: ${code} (see docs/errors.md)`)]),
      ...(this.flags.debug ? [inspect(error)] : []),
    ]);
  }
}
