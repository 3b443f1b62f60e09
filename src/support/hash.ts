import { createHash, hash } from "node:crypto";
import { isObject } from "./json.ts";

/** In hex. */
export function sha256(content: string | Buffer): string {
  return hash("sha256", content);
}

export async function measureStream(
  chunks: Iterable<Buffer> | AsyncIterable<Buffer>,
): Promise<{ sha256: string; size: number }> {
  const running = createHash("sha256");
  let size = 0;
  for await (const chunk of chunks) {
    running.update(chunk);
    size += chunk.length;
  }
  return { sha256: running.digest("hex"), size };
}

/** A short hash that the order of object keys does not affect. */
export function shortHash(content: unknown): string {
  const sorted = (_: string, value: unknown) =>
    isObject(value) ? Object.fromEntries(Object.entries(value).sort(byKey)) : value;
  return sha256(JSON.stringify(content, sorted)).slice(0, 12);
}

/** By code unit, because a locale's order differs between machines. */
export function byKey([a]: [string, unknown], [b]: [string, unknown]): number {
  return a < b ? -1 : 1;
}
