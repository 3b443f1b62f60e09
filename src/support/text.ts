import { isUtf8 } from "node:buffer";
import { createReadStream } from "node:fs";
import { hasCode, messageOf, usageError } from "./errors.ts";

const MEBIBYTE = 1024 * 1024;
const DEFAULT_LIMIT = 8 * MEBIBYTE;
const SAVE_AS_UTF8 = "Save the file as UTF-8.";

/** Reads a file that a person wrote, however their editor saved it. `limit` is in bytes. */
export async function readText(path: string, { limit = DEFAULT_LIMIT }: { limit?: number } = {}): Promise<string> {
  // `end` is inclusive, so one byte past the limit is read. That also bounds a pipe, which has no size to ask for.
  const chunks = await Array.fromAsync<Buffer>(createReadStream(path, { end: limit })).catch((error: unknown) => {
    throw unreadable(path, error);
  });
  const bytes = Buffer.concat(chunks);
  assertTextSize(path, bytes.length, limit);
  return decodeText(bytes, path);
}

export function assertTextSize(path: string, bytes: number, limit = DEFAULT_LIMIT): void {
  if (bytes <= limit) return;
  const size = limit % MEBIBYTE === 0 ? `${limit / MEBIBYTE} MiB` : `${limit} bytes`;
  throw usageError("file_too_large", `${path} is larger than ${size}.`, "Check that this is the file you meant.");
}

/** Gives text with `\n` line ends and no byte-order mark. A code page cannot be told from another, so it is refused. */
export function decodeText(bytes: Uint8Array, path: string): string {
  const text = decode(bytes, path).replace(/^\uFEFF+/, "");
  if (text.includes("\0")) {
    throw usageError("bad_encoding", `${path} is not UTF-8 or UTF-16 text: it holds zero bytes.`, SAVE_AS_UTF8);
  }
  return unixLines(text);
}

function decode(bytes: Uint8Array, path: string): string {
  const encoding = encodingOf(bytes);
  if (encoding === "utf-8" && !isUtf8(bytes)) {
    const lines = unixLines(Buffer.from(bytes).toString("latin1")).split("\n");
    const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1;
    const problem = "This line is not UTF-8. The file may be in a legacy code page, such as Windows-1252.";
    throw usageError("bad_encoding", `${path}:${line}  ${problem}`, SAVE_AS_UTF8);
  }
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw usageError("bad_encoding", `${path} starts as UTF-16 text, but is cut off or damaged.`, SAVE_AS_UTF8);
  }
}

function encodingOf(bytes: Uint8Array): "utf-8" | "utf-16le" | "utf-16be" {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  // Without a mark, UTF-16 shows by the zero high byte of each ASCII character. UTF-8 text has no zeros.
  const head = bytes.subarray(0, 1024);
  if (!head.includes(0)) return "utf-8";
  const zerosAt = (parity: number) => head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.max(even, odd) <= head.length / 8) return "utf-8";
  return odd > even ? "utf-16le" : "utf-16be";
}

function unixLines(text: string): string {
  // A file that was converted to CRLF twice ends its lines in CR CR LF.
  return text.replace(/\r\r\n|\r\n?/g, "\n");
}

function unreadable(path: string, error: unknown): Error {
  if (hasCode(error, "ENOENT", "ENOTDIR")) {
    return usageError("file_not_found", `${path} does not exist.`, "Create the file, or correct the path.");
  }
  if (hasCode(error, "EISDIR")) return usageError("not_a_file", `${path} is a folder.`, "Name a file instead.");
  return usageError("file_unreadable", `${path} cannot be read: ${messageOf(error)}.`, "Check its permissions.");
}
