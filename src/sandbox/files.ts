import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import { assertFormat, CreelError, hasCode } from "../support/errors.ts";
import { emptyState, STATE_FORMAT, State } from "./cloud/state.ts";

/** Reads one of the sandbox's own files. Undefined if there is none yet. */
export function readStored<T>(path: string, format: number, schema: z.ZodType<T>): T | undefined {
  try {
    const stored: unknown = JSON.parse(readFileSync(path, "utf8"));
    assertFormat(path, z.object({ format: z.number() }).parse(stored).format, format);
    return schema.parse(stored);
  } catch (cause) {
    if (hasCode(cause, "ENOENT")) return undefined;
    if (!(cause instanceof SyntaxError || cause instanceof z.ZodError)) throw cause;
    throw new CreelError("sandbox_damaged", `The sandbox cannot understand ${path}.`, {
      hint: "Put back a good copy, or move its folder away to begin with an empty sandbox.",
      cause,
    });
  }
}

/** Replaces the file in one step, readable by its owner only. */
export function writeStored(path: string, value: { format: number }): void {
  writeFileSync(`${path}.new`, JSON.stringify(value), { mode: 0o600 });
  renameSync(`${path}.new`, path);
}

export function readState(dir: string): State {
  return readStored(join(dir, "state.json"), STATE_FORMAT, State) ?? emptyState();
}

export function writeState(dir: string, state: State): void {
  writeStored(join(dir, "state.json"), state);
}
