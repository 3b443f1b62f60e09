import { chmod, mkdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { assertFormat, CreelError, messageOf } from "../support/errors.ts";
import { readIfPresent } from "../support/files.ts";
import { writeAtomically } from "./atomic-file.ts";

const STATE_FORMAT = 1;

/** Makes `.creel/` private and invisible to git, since it holds keys. One that a later Creel made is left alone. */
export async function ensureStateDir(dir: string): Promise<void> {
  const [formatFile, ignoreFile] = [join(dir, "format"), join(dir, ".gitignore")];
  try {
    const format = await readIfPresent(formatFile);
    if (format !== undefined) assertFormat(dir, parseFormat(format, formatFile), STATE_FORMAT);
    await mkdir(dir, { recursive: true, mode: 0o700 });
    if (((await stat(dir)).mode & 0o077) !== 0) await chmod(dir, 0o700);
    if ((await readIfPresent(ignoreFile)) === undefined) await writeAtomically(ignoreFile, "*\n");
    if (format === undefined) await writeAtomically(formatFile, `${STATE_FORMAT}\n`);
  } catch (cause) {
    if (cause instanceof CreelError) throw cause;
    throw new CreelError("state_dir_failed", `Creel cannot keep its state in ${dir}: ${messageOf(cause)}.`, {
      hint: "Make sure that it is a folder that you own, on a disk with free space.",
      cause,
    });
  }
}

function parseFormat(text: string, file: string): number {
  if (/^\d+$/.test(text.trim())) return Number(text);
  throw new CreelError("state_dir_failed", `${file} does not hold a format number.`, { hint: "Delete that file." });
}

export function sandboxDir(stateDir: string): string {
  return join(stateDir, "sandbox");
}
