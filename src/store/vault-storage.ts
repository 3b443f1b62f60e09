import { SECOND } from "../support/clock.ts";

type Signal = AbortSignal | undefined;

export interface StoredFile {
  name: string;
  /** By the storage's own clock. */
  modifiedAt: number;
  /** Changes whenever the content does. */
  version: string;
}

/** The flat set of files that holds one fleet's backups. */
export interface Storage {
  /** Where the files are, for messages. */
  readonly place: string;
  /** Throws if the storage is known to be out of reach. It writes nothing. */
  check(signal: Signal): Promise<void>;
  list(signal: Signal): Promise<StoredFile[]>;
  /** Undefined if there is no such file. */
  readText(name: string, signal: Signal): Promise<string | undefined>;
  writeText(name: string, text: string, signal: Signal): Promise<void>;
  read(name: string, signal: Signal): AsyncIterable<Uint8Array>;
  /**
   * Stores a file of any size. `accept` gets it as it reads back, and may refuse it by throwing.
   * A draft is listed meanwhile, whose name starts with `name` and ends in `PARTIAL`. It may stay until it is discarded.
   */
  write(
    name: string,
    content: AsyncIterable<Uint8Array>,
    accept: (stored: AsyncIterable<Uint8Array>) => Promise<void>,
    signal: Signal,
  ): Promise<void>;
  /** Removes a draft, and the data that belongs to it. */
  discard(draft: string, signal: Signal): Promise<void>;
  /** Succeeds if the file is already gone. */
  remove(name: string, signal: Signal): Promise<void>;
}

/** For removing what a failed write left, which must go on after Ctrl-C and must not hold up the exit for long. */
export function cleanupSignal(): AbortSignal {
  return AbortSignal.timeout(15 * SECOND);
}
