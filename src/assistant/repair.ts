import { BY_HAND } from "../fleet/change.ts";
import { claim } from "../fleet/request.ts";
import { assertRunning, declared } from "../fleet/select.ts";
import type { HostState } from "../host/host.ts";
import { sh } from "../host/shell.ts";
import { takeBackup } from "../rollout/backups.ts";
import { hostOf, type Operation, recorded } from "../rollout/operation.ts";
import { whileDown } from "../rollout/restart.ts";
import type { Instance } from "../rollout/world.ts";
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
  const { instance: observed } = await claim(op, word);
  assertRunning(observed);
  const instance = declared(op, observed);
  assertTakesLogins(instance, observed.host);
  // A missing backup key should not cost a restart.
  await (await op.vault()).key();

  return recorded(op, { action: "repair", target: instance.name, reason: BY_HAND }, async () => {
    const { promise, resolve } = Promise.withResolvers<Repaired>();
    await whileDown(op, instance, async () => {
      const copy = await copyState(op, instance, observed.host);
      op.report("done", instance.name, `has a copy of its state in ${describeCopy(copy)}`);
      op.report("step", instance.name, "running OpenClaw's repairs");
      const { exitCode, output } = await (await hostOf(op, instance)).run(
        openclaw(...args, "--non-interactive"),
        op.signal,
      );
      if (exitCode !== 0) {
        const hint = `The state from before is in ${describeCopy(copy)}.`;
        throw commandFailed(`OpenClaw could not repair ${instance.name} (exit ${exitCode}).`, output, hint);
      }
      resolve({ instance: instance.name, copy, output });
    });
    op.report("done", instance.name, "is repaired");
    return promise;
  });
}

export function describeCopy(copy: Copy): string {
  return "backup" in copy ? `backup ${copy.backup}` : `${copy.folder} on the host`;
}

async function copyState(op: Operation, instance: Instance, state: HostState): Promise<Copy> {
  try {
    return { backup: (await takeBackup(op, instance, { kind: "manual", reason: "before a repair", state })).id };
  } catch (error) {
    if (!hasCode(error, "host_command_failed")) throw error;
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
  const host = await hostOf(op, instance);
  return { folder: await runChecked(op, { instance, host }, { doing: "copy its state", command }) };
}
