import { PassThrough, Readable } from "node:stream";
import { text } from "node:stream/consumers";
import type { Operation } from "../context/operation.ts";
import type { Host, HostState } from "../host/host.ts";
import { sh } from "../host/shell.ts";
import { currentManifest } from "../model/host.ts";
import type { Placed } from "../model/instance.ts";
import { CreelError, usageError } from "../support/errors.ts";
import { redact, type Secret } from "../support/secret.ts";

const LINES_SHOWN = 15;

/** The shell line for a run of OpenClaw's command line on a host. */
export function openclaw(...args: string[]): string {
  return sh`openclaw ${args}`.text;
}

/** Refuses a release whose launcher gives OpenClaw's command line only a read-only config, and knows no owners. */
export function assertTakesLogins(instance: Placed, state: HostState): void {
  const { id, files } = currentManifest(instance, state);
  if ("launcher/add-owner.ts" in files) return;
  const message = `${instance.name} runs release ${id}, which an earlier Creel built and which cannot do this.`;
  throw usageError("release_too_old", message, "Run `creel deploy` first.");
}

/** Runs a command that must succeed, and gives its stdout. `doing` follows "could not" in the error. */
export async function runChecked(
  op: Operation,
  { instance, host }: { instance: Placed; host: Host },
  { doing, command, input }: { doing: string; command: string; input?: Secret },
): Promise<string> {
  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  const printed = Promise.all([text(stdout), text(stderr)]);
  const stdin = input && Readable.from([input.reveal()]);
  const exitCode = await host.attach(command, { stdin, stdout, stderr }, op.signal).finally(() => {
    stdout.end();
    stderr.end();
  });
  const [out, err] = await printed;
  if (exitCode === 0) return out;
  throw commandFailed(`${instance.name} could not ${doing} (exit ${exitCode}).`, out + err);
}

export function commandFailed(
  message: string,
  output: string,
  hint = "Fix what OpenClaw reports, then run the command again.",
): CreelError {
  const last = redact(output).split("\n").filter(Boolean).slice(-LINES_SHOWN);
  return new CreelError("command_failed", [message, ...last].join("\n  "), { hint });
}
