import { createHmac } from "node:crypto";
import type { Secret } from "../../support/secret.ts";

/** The method is not signed, so a signature is as good as a credential for five minutes: never log one. */
export function sign(secret: Secret, timestamp: number, path: string, body = ""): string {
  return createHmac("sha256", secret.reveal()).update(`${timestamp}${path}${body}`).digest("hex");
}
