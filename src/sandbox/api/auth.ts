import { createHmac, timingSafeEqual } from "node:crypto";
import { SECOND } from "../../support/clock.ts";
import type { Secret } from "../../support/secret.ts";
import { Refusal } from "../cloud/refusal.ts";
import type { Request } from "./http.ts";

export interface ApiKey {
  key: string;
  secret: Secret;
  scope: "read" | "write" | "admin";
}

const WINDOW_SECONDS = 300;

/** Gives the key that signed this request. */
export function authenticate({ headers, path, body }: Request, keys: readonly ApiKey[], now: number): ApiKey {
  const caller = keys.find(({ key }) => key === headers["x-api-key"]);
  if (!caller) throw new Refusal("invalid_key", "X-API-Key is missing or unknown.");

  const timestamp = String(headers["x-api-timestamp"] ?? "");
  const signer = createHmac("sha256", caller.secret.reveal());
  const expected = Buffer.from(signer.update(timestamp).update(path).update(body).digest("hex"));
  const given = Buffer.from(String(headers["x-api-signature"] ?? ""));
  if (given.length !== expected.length || !timingSafeEqual(given, expected)) {
    throw new Refusal("invalid_signature", "X-API-Signature is not the HMAC-SHA256 of timestamp, path and body.");
  }
  if (!/^\d+$/.test(timestamp) || Math.abs(Math.floor(now / SECOND) - Number(timestamp)) > WINDOW_SECONDS) {
    throw new Refusal("stale_timestamp", `X-API-Timestamp must be Unix seconds within ${WINDOW_SECONDS} s of now.`);
  }
  return caller;
}
