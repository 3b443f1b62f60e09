import { hash, timingSafeEqual } from "node:crypto";

/** For long random tokens, which need no salt and no slow hash. */
export function digestOf(token: string): string {
  return hash("sha256", token);
}

export function matches(token: string, digest: string): boolean {
  const [given, known] = [Buffer.from(digestOf(token)), Buffer.from(digest)];
  return given.length === known.length && timingSafeEqual(given, known);
}
