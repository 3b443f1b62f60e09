import { readFile } from "node:fs/promises";
import { show } from "../../openclaw/findings.ts";
import { CreelError, messageOf, usageError } from "../../support/errors.ts";
import { sha256 } from "../../support/hash.ts";

const MOST_MEBIBYTES = 512;
const MOST_ENTRIES = 50_000;

/** A file on its way into a release. One from disk is read again when needed, so a large release costs no memory. */
export type SourceFile = { executable: boolean } & ({ path: string } | { bytes: Buffer });
/** By path, with `/` between the parts. */
export type Files = Map<string, SourceFile>;

const LEFT_OUT = [
  /^\.(git|hg|svn|creel|idea|vscode|DS_Store|pytest_cache|mypy_cache|ruff_cache)$/,
  /^(__pycache__|__MACOSX|Thumbs\.db|desktop\.ini|#.*#)$/i,
  /^(.*\.env|\.npmrc|\.netrc)$/i,
  /^(\.env|\._|\.#|~\$)/i,
  /(~|\.sw[nop]|\.pyc|\.orig|\.rej|\.bak|:Zone\.Identifier)$/,
];

/** Version control, caches, editor litter and files of secrets. */
export function isLeftOut(name: string): boolean {
  return LEFT_OUT.some((pattern) => pattern.test(name));
}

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
  return { bytes: Buffer.from(text), executable };
}

export async function bytesOf(file: SourceFile): Promise<Buffer> {
  if ("bytes" in file) return Buffer.from(file.bytes);
  return readFile(file.path).catch((error: unknown) => {
    const message = `${show({ file: file.path })} cannot be read: ${messageOf(error)}.`;
    throw usageError("file_unreadable", message, "Check its permissions.");
  });
}

/** Gives the bytes that were hashed, or fails. */
export async function unchangedBytesOf(file: SourceFile, hash: string): Promise<Buffer> {
  if ("bytes" in file) return bytesOf(file);
  const bytes = await readFile(file.path).catch(() => undefined);
  if (bytes && sha256(bytes) === hash) return bytes;
  throw new CreelError("release_changed", `${show({ file: file.path })} changed after the release was built.`, {
    hint: "Run the command again once the files are saved.",
  });
}
