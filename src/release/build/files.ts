import { createHash } from "node:crypto";
import { createReadStream, readFileSync, type Stats } from "node:fs";
import { show } from "../../openclaw/findings.ts";
import { CreelError, messageOf, usageError } from "../../support/errors.ts";
import { sha256 as hashOf, measureStream } from "../../support/hash.ts";
import { assertTextSize } from "../../support/text.ts";

const MOST_MEBIBYTES = 512;
const MOST_ENTRIES = 50_000;
/** A stream would give such a file in one piece too, and costs many times more than the read. */
const SMALL_FILE = 64 * 1024;

/** A file on its way into a release. It is read in pieces whenever it is needed, so its size costs no memory. */
export interface SourceFile {
  /** Where the user would look for it. */
  origin: string;
  size: number;
  executable: boolean;
  stream(): Iterable<Buffer> | AsyncIterable<Buffer>;
}
/** By path, with `/` between the parts. */
export type Files = Map<string, SourceFile>;

export function nameProblem(name: string): string | undefined {
  if (/[\p{Cc}\\]/u.test(name)) return "The name holds a control character or a backslash. Rename it.";
  if (name.includes("\uFFFD")) return "The name is not UTF-8. Rename it.";
  return undefined;
}

/** Counts what enters a release, and stops the build as soon as that is too much. */
export class Allowance {
  #bytes = 0;
  #entries = 0;

  spend(file: string, bytes: number): void {
    this.#bytes += bytes;
    this.#entries++;
    if (this.#bytes > MOST_MEBIBYTES * 2 ** 20) throw tooLarge(file, `${MOST_MEBIBYTES} MiB`);
    if (this.#entries > MOST_ENTRIES) throw tooLarge(file, `${MOST_ENTRIES} files and folders`);
  }
}

function tooLarge(file: string, limit: string): CreelError {
  const hint = "Move data and development dependencies out of skills and plugins, or fetch them in the pool's `setup`.";
  return usageError("release_too_large", `${show({ file })} takes the release past its limit of ${limit}.`, hint);
}

export function textFile(text: string, executable = false): SourceFile {
  return { origin: "A generated file", size: Buffer.byteLength(text), executable, stream: () => [Buffer.from(text)] };
}

export function diskFile(path: string, { size, mode }: Stats): SourceFile {
  const stream = () => (size <= SMALL_FILE ? [readFileSync(path)] : createReadStream(path));
  // Only the owner's bit: the others depend on the umask.
  return { origin: path, size, executable: (mode & 0o100) !== 0, stream };
}

async function reading<T>(
  file: SourceFile,
  read: (chunks: ReturnType<SourceFile["stream"]>) => T | Promise<T>,
): Promise<T> {
  try {
    return await read(file.stream());
  } catch (error) {
    const message = `${show({ file: file.origin })} cannot be read: ${messageOf(error)}.`;
    throw usageError("file_unreadable", message, "Check its permissions.");
  }
}

/** The whole of a file that has to be parsed. One that is too large for that is refused before it is read. */
export async function bytesOf(file: SourceFile): Promise<Buffer> {
  if (file.size > SMALL_FILE) assertTextSize(show({ file: file.origin }), file.size);
  return reading(file, async (chunks) =>
    isOnePiece(chunks) ? chunks[0] : Buffer.concat(await Array.fromAsync(chunks)),
  );
}

export function measure(file: SourceFile): Promise<{ sha256: string; size: number }> {
  return reading(file, (chunks) =>
    isOnePiece(chunks) ? { sha256: hashOf(chunks[0]), size: chunks[0].length } : measureStream(chunks),
  );
}

function isOnePiece(chunks: unknown): chunks is [Buffer] {
  return Array.isArray(chunks) && chunks.length === 1;
}

/** Gives the bytes that were hashed, or fails before it ends. */
export async function* streamUnchanged(file: SourceFile, sha256: string): AsyncGenerator<Buffer> {
  const changed = (cause?: unknown) =>
    new CreelError("release_changed", `${show({ file: file.origin })} changed after the release was built.`, {
      hint: "Run the command again once the files are saved.",
      cause,
    });
  const hash = createHash("sha256");
  try {
    for await (const chunk of file.stream()) {
      hash.update(chunk);
      yield chunk;
    }
  } catch (error) {
    throw changed(error);
  }
  if (hash.digest("hex") !== sha256) throw changed();
}
