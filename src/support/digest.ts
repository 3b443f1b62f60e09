import { timingSafeEqual } from "node:crypto";
import { sha256 } from "./hash.ts";

/** Stands for a long random token, which needs no salt and no slow hash. At 160 bits it fits a provider's label. */
export function digestOf(token: string): string {
  return sha256(token).slice(0, 40);
}

/** In constant time. */
export function sameDigest(a: string, b: string): boolean {
  const [left, right] = [Buffer.from(a), Buffer.from(b)];
  return left.length === right.length && timingSafeEqual(left, right);
}
