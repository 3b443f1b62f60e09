import type { ReadEntry } from "tar";
import { Spool } from "./spool.ts";

/** The parser inflates all that it is given at once, and gzip can make a thousand bytes of one. */
const SLICE = 2 ** 12;

export interface TarFile {
  size: number;
  executable: boolean;
  stream(): AsyncIterable<Buffer>;
}

/** Reads a tar, gzipped or not, in bounded memory. `keyOf` names each entry in the result, or skips it. */
export async function untar(
  tar: AsyncIterable<Buffer>,
  keyOf: (entry: ReadEntry) => string | undefined,
): Promise<Map<string, TarFile>> {
  const files = new Map<string, TarFile>();
  const spool = new Spool();
  const errors: unknown[] = [];
  const { promise: ended, resolve } = Promise.withResolvers<void>();
  const fail = (error: unknown) => {
    errors.push(error);
    resolve();
  };

  function take(entry: ReadEntry): void {
    const key = keyOf(entry);
    if (key === undefined) return void entry.resume();
    const { size, mode = 0 } = entry;
    const start = spool.size;
    files.set(key, { size, executable: (mode & 0o100) !== 0, stream: () => spool.read(start, start + size) });
    entry.on("data", guarded(spool.append.bind(spool)));
  }

  /** The parser would take an error thrown by a listener for a fault in the archive. */
  function guarded<T>(listener: (value: T) => void): (value: T) => void {
    return (value) => {
      try {
        if (errors.length === 0) listener(value);
      } catch (error) {
        fail(error);
      }
    };
  }

  // Loaded late, since most releases have no tarball.
  const { Parser } = await import("tar");
  const parser = new Parser({ strict: true }).on("entry", guarded(take)).on("end", resolve).on("error", fail);
  for await (const chunk of tar) {
    for (let at = 0; at < chunk.length; at += SLICE) {
      parser.write(chunk.subarray(at, at + SLICE));
      if (errors.length > 0) throw errors[0];
    }
  }
  parser.end();
  await ended;
  if (errors.length > 0) throw errors[0];
  return files;
}
