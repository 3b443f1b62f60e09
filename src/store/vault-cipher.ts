import { hkdfSync, subtle } from "node:crypto";
import { createReadStream } from "node:fs";
import { Decrypter, Encrypter, identityToRecipient } from "age-encryption";
import { usageError } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";

const SHORTEST_KEY = 32;
/** The fixed PKCS #8 header of an X25519 private key, which is the only form in which WebCrypto imports one. */
const X25519_HEADER = Buffer.from("302e020100300506032b656e04220420", "hex");
/** Every existing backup depends on this text. */
const DERIVATION = "creel backup identity 1";

export async function encrypt(content: AsyncIterable<Uint8Array>, key: Secret): Promise<AsyncIterable<Uint8Array>> {
  const encrypter = new Encrypter();
  encrypter.addRecipient(await identityToRecipient(await identityOf(key)));
  return encrypter.encrypt(ReadableStream.from(content));
}

/** Gives undefined if no key opens the file. */
export async function decrypt(path: string, keys: Secret[]): Promise<AsyncIterable<Uint8Array> | undefined> {
  const decrypter = new Decrypter();
  for (const key of keys) decrypter.addIdentity(await identityOf(key));
  const file = createReadStream(path);
  try {
    return await decrypter.decrypt(ReadableStream.from(file));
  } catch {
    file.destroy();
    return undefined;
  }
}

/** An age identity, bare or as `age-keygen` saves it, is used as it is. Other text is stretched into one. */
async function identityOf(key: Secret) {
  const text = key.reveal().replaceAll("\r\n", "\n").trim();
  const identity = /^AGE-SECRET-KEY-\S*/m.exec(text)?.[0];
  if (identity) {
    await identityToRecipient(identity).catch(() => {
      throw badKey("starts like an age identity, but is mistyped or cut off");
    });
    return identity;
  }
  if (/^age1[0-9a-z]{58,}$/.test(text)) throw badKey("is a public age recipient, which could not open a backup");
  if (text.length < SHORTEST_KEY) throw badKey(`is shorter than ${SHORTEST_KEY} characters`);
  const scalar = Buffer.from(hkdfSync("sha256", text, "", DERIVATION, 32));
  return subtle.importKey("pkcs8", Buffer.concat([X25519_HEADER, scalar]), "X25519", false, ["deriveBits"]);
}

function badKey(fault: string): Error {
  const hint = "Use an identity from `age-keygen`, or random text from `openssl rand -hex 32`.";
  return usageError("bad_backup_key", `The backup key ${fault}.`, hint);
}
