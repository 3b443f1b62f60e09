import type { ErrorCode } from "../support/error-codes/catalog.ts";

/** Why a script on a host failed: an error's code and hint, and a line to add where the host's own say too little. */
export interface Cause {
  code: ErrorCode;
  hint: string;
  note?: string;
}

/** What a shell reports for a process that SIGKILL ended. */
export const KILLED = 137;

/** Starts the line by which a script names the registry that failed it. */
export const REGISTRY_TRIED = "The npm registry that it tried is";

const AGAIN = "then run the command again.";
const MORE_MEMORY = `Give the server a plan with more memory, or stop what else runs there, ${AGAIN}`;

export function causeOf(exitCode: number, said: string): Cause {
  if (/No space left on device|Disk quota exceeded|ENOSPC|database or disk is full/.test(said)) {
    return { code: "disk_full", hint: `Free some disk space, ${AGAIN}` };
  }
  if (/JavaScript heap out of memory|Cannot allocate memory|ENOMEM/.test(said)) {
    return { code: "out_of_memory", hint: MORE_MEMORY };
  }
  if (exitCode === KILLED) {
    const note = "It was killed, most likely by the kernel because the server ran out of memory.";
    return { code: "out_of_memory", hint: MORE_MEMORY, note };
  }
  return { code: "host_command_failed", hint: hintFor(said) };
}

function hintFor(said: string): string {
  if (/Permission denied|Operation not permitted|EACCES|EPERM/.test(said)) {
    return `If root has left files in Creel's home, \`creel doctor\` names them. Fix what the host reports, ${AGAIN}`;
  }
  if (said.includes(REGISTRY_TRIED)) {
    return `If the host cannot use that registry, set npmRegistry in fleet.yaml. Fix what the host reports, ${AGAIN}`;
  }
  return `Fix what the host reports, ${AGAIN}`;
}
