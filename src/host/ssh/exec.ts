import { PassThrough, type Readable } from "node:stream";
import { CreelError } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";
import { causeOf } from "../causes.ts";
import type { Script } from "../shell.ts";
import type { Connection } from "./connection.ts";
import { collect, type ExecResult } from "./process.ts";

const LINES_SHOWN = 15;

export interface ExecOptions {
  signal: AbortSignal;
  /** The only way for a secret, or for more than a few kilobytes, to reach a script. */
  stdin?: string | Buffer | Readable | undefined;
  /** Keeps stdout out of the error, when it may hold secrets that `redact` has not seen yet. */
  secretOutput?: boolean;
}

/** Runs a script to its end, whatever its exit code. The output is not redacted. */
export async function attempt(connection: Connection, script: Script, options: ExecOptions): Promise<ExecResult> {
  const { stdin = "" } = options;
  const broken = new AbortController();
  const streamed = typeof stdin !== "string" && !Buffer.isBuffer(stdin);
  if (streamed) stdin.on("error", (error) => broken.abort(error));
  try {
    const { channel, exited } = await connection.spawn(script, AbortSignal.any([options.signal, broken.signal]));
    const stdout = collect(channel);
    const stderr = collect(channel.stderr);
    if (streamed) stdin.pipe(channel);
    else channel.end(stdin);
    return { exitCode: await exited, stdout: stdout(), stderr: stderr() };
  } finally {
    if (streamed) stdin.destroy();
  }
}

/** Runs a script and gives its stdout. `doing` follows "could not" in the error: "install Node". */
export async function exec(connection: Connection, doing: string, script: Script, options: ExecOptions) {
  return stdoutOf(connection.name, doing, await attempt(connection, script, options), options);
}

/** Throws unless the script succeeded. */
export function stdoutOf(name: string, doing: string, outcome: ExecResult, options: { secretOutput?: boolean } = {}) {
  if (outcome.exitCode === 0) return outcome.stdout;
  throw failure(name, doing, options.secretOutput ? { ...outcome, stdout: "" } : outcome);
}

/** A script's stdout as it comes. It throws, rather than ends, if the script fails. Leaving early ends the script. */
export async function* output(connection: Connection, doing: string, script: Script, signal: AbortSignal) {
  const left = new AbortController();
  try {
    const { channel, exited } = await connection.spawn(script, AbortSignal.any([signal, left.signal]));
    const stderr = collect(channel.stderr);
    const stdout = channel.pipe(new PassThrough(), { end: false });
    exited.finally(() => stdout.end()).catch(() => {});
    for await (const chunk of stdout) yield chunk as Buffer;
    const exitCode = await exited;
    if (exitCode !== 0) throw failure(connection.name, doing, { exitCode, stdout: "", stderr: stderr() });
  } finally {
    left.abort();
  }
}

/** The error for a script that failed, with the host's own last lines. */
export function failure(name: string, doing: string, { exitCode, stdout, stderr }: ExecResult): CreelError {
  const said = redact(stderr.trim() || stdout.trim());
  const last = said.split("\n").filter(Boolean).slice(-LINES_SHOWN);
  const message = [`${name} could not ${doing} (exit ${exitCode}).`, ...last.map((line) => line.slice(0, 500))];
  const { code, hint, note } = causeOf(exitCode, said);
  return new CreelError(code, message.concat(note ?? []).join("\n  "), { hint });
}
