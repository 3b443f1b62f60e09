import { lockedHost, type Operation } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import { sh } from "../host/shell.ts";
import type { Instance, InstanceState } from "../model/instance.ts";
import { assertRunning, declared } from "../model/select.ts";
import { changeInstance } from "../operations/one-instance.ts";
import type { Spec } from "../plan/spec.ts";
import { agreed, BY_HAND } from "../plan/step.ts";
import { takeBackup } from "../steps/backups.ts";
import { hasCode } from "../support/errors.ts";
import { assertTakesLogins, commandFailed, openclaw, runChecked } from "./command-line.ts";

/** The state as it was before a repair: a backup's id, or a folder on the host. */
export type Copy = { backup: string } | { folder: string };

export interface Repaired {
  instance: string;
  copy: Copy;
  /** What OpenClaw printed. */
  output: string;
}

/** Runs OpenClaw's migrations, which need the gateway stopped, after copying the state. */
export async function repair(op: Operation, word: string, args = ["doctor", "--fix"]): Promise<Repaired> {
  const { promise: repaired, resolve } = Promise.withResolvers<Repaired>();
  const edit = async (found: InstanceState): Promise<Spec> => {
    assertRunning(found);
    assertTakesLogins(declared(op, found), found.host);
    // A missing backup key should not cost a restart.
    await (await op.vault()).key(op.signal);
    return { tasks: [{ action: "repair", target: found.name, reason: BY_HAND }] };
  };
  await changeInstance(op, agreed, word, edit, {
    whileDown: (instance) => runRepairs(op, instance, args).then(resolve),
  });
  return repaired;
}

async function runRepairs(op: Operation, instance: Instance, args: readonly string[]): Promise<Repaired> {
  const copy = await copyState(op, instance, await (await lockedHost(op, instance)).inspect(op.signal));
  op.report("done", instance.name, `has a copy of its state in ${describeCopy(copy)}`);
  op.report("step", instance.name, "running OpenClaw's repairs");
  const { exitCode, output } = await (await lockedHost(op, instance)).run(
    openclaw(...args, "--non-interactive"),
    op.signal,
  );
  if (exitCode === 0) return { instance: instance.name, copy, output };
  const hint = `The state from before is in ${describeCopy(copy)}.`;
  throw commandFailed(`OpenClaw could not repair ${instance.name} (exit ${exitCode}).`, output, hint);
}

export function describeCopy(copy: Copy): string {
  return "backup" in copy ? `backup ${copy.backup}` : `${copy.folder} on the host`;
}

async function copyState(op: Operation, instance: Instance, state: HostState): Promise<Copy> {
  try {
    return { backup: (await takeBackup(op, instance, { kind: "manual", reason: "before a repair", state })).id };
  } catch (error) {
    if (!hasCode(error, "host_command_failed", "out_of_memory")) throw error;
  }
  // OpenClaw may refuse to archive the very state that needs repair. It is not in use, so a plain copy is whole.
  const command = sh`
    set -e
    cd "$CREEL_HOME"
    copy=$PWD/set-aside/repair-${op.id}
    cp -a state "$copy"
    diff -rq --no-dereference state "$copy" >&2
    sync -f "$copy"
    printf %s "$copy"`.text;
  const host = await lockedHost(op, instance);
  return { folder: await runChecked(op, { instance, host }, { doing: "copy its state", command }) };
}
