import ssh2 from "ssh2";
import { CreelError } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import type { KeyPair } from "./host.ts";

/** How every ed25519 public key begins on the wire: its type, and the length of the 32 bytes that follow. */
const ED25519_PREFIX = Buffer.from("\0\0\0\x0bssh-ed25519\0\0\0\x20", "latin1").toString("hex");
const ED25519_KEY = new RegExp(`^${ED25519_PREFIX}([0-9a-f]{64})$`);

export function generateKeyPair(): KeyPair {
  for (;;) {
    // ssh2 drops a key's leading zero byte, so about one in 256 comes out malformed.
    const { private: privateKey } = ssh2.utils.generateKeyPairSync("ed25519");
    const parsed = ssh2.utils.parseKey(privateKey);
    if (parsed instanceof Error || !ED25519_KEY.test(parsed.getPublicSSH().toString("hex"))) continue;
    return { privateKey: new Secret(privateKey), publicKey: formatKey(parsed.getPublicSSH()) };
  }
}

/** A public key's wire form as an OpenSSH line with no comment. */
export function formatKey(wire: Buffer): string {
  return `${wire.toString("latin1", 4, 4 + wire.readUInt32BE(0))} ${wire.toString("base64")}`;
}

/** A whole ed25519 public key in 50 letters and digits, which fits any provider's label. */
export function keyToLabel(publicKey: string): string {
  const wire = Buffer.from(publicKey.trim().split(/\s+/)[1] ?? "", "base64");
  const key = ED25519_KEY.exec(wire.toString("hex"))?.[1];
  if (!key) throw new RangeError("Only an ed25519 public key fits a label.");
  return BigInt(`0x${key}`).toString(36).padStart(50, "0");
}

export function keyFromLabel(label: string): string {
  const digits = /^[0-9a-z]{50}$/.test(label) ? [...label] : [];
  const key = digits.reduce((sum, digit) => sum * 36n + BigInt(Number.parseInt(digit, 36)), 0n);
  if (digits.length === 0 || key >= 2n ** 256n) {
    throw new CreelError("bad_label", `The label value ${JSON.stringify(label)} is not a host key.`, {
      hint: "Put back the value that Creel gave this label.",
    });
  }
  return formatKey(Buffer.from(ED25519_PREFIX + key.toString(16).padStart(64, "0"), "hex"));
}
