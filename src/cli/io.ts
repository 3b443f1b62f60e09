import type { Readable, Writable } from "node:stream";

export type Screen = Writable & { isTTY?: boolean; columns?: number; rows?: number };

/** All that a command may touch of its process. */
export interface Io {
  env: Readonly<Record<string, string | undefined>>;
  stdin: Readable & { isTTY?: boolean; setRawMode?(raw: boolean): unknown };
  stdout: Screen;
  stderr: Screen;
  /** Aborts on Ctrl-C. */
  signal: AbortSignal;
}
