import { hkdfSync, subtle } from "node:crypto";
import { existsSync } from "node:fs";
import { Decrypter, Encrypter, identityToRecipient } from "age-encryption";
import { usageError } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";

const SHORTEST_KEY = 32;
/** The fixed PKCS #8 header of an X25519 private key, which is the only form in which WebCrypto imports one. */
const X25519_HEADER = Buffer.from("302e020100300506032b656e04220420", "hex");
/** Every existing backup depends on this text. */
const DERIVATION = "creel backup identity 1";

/** `recipients` are public age keys. */
export async function encrypt(
  content: AsyncIterable<Uint8Array>,
  recipients: readonly string[],
): Promise<AsyncIterable<Uint8Array>> {
  const encrypter = new Encrypter();
  for (const recipient of new Set(recipients)) encrypter.addRecipient(recipient);
  return encrypter.encrypt(ReadableStream.from(content));
}

/** Gives undefined if no key opens the file. */
export async function decrypt(
  file: AsyncIterable<Uint8Array>,
  keys: Secret[],
): Promise<AsyncIterable<Uint8Array> | undefined> {
  const decrypter = new Decrypter();
  for (const key of keys) for (const identity of await identitiesOf(key)) decrypter.addIdentity(identity);
  let failure: unknown;
  const chunks = (async function* () {
    try {
      yield* file;
    } catch (error) {
      failure = error;
      throw error;
    }
  })();
  try {
    return await decrypter.decrypt(ReadableStream.from(chunks));
  } catch {
    await chunks.return();
    // A file that cannot be read says nothing about the keys.
    if (failure) throw failure;
    return undefined;
  }
}

/** The public age key that this key's backups are encrypted to. */
export async function recipientOf(key: Secret): Promise<string> {
  // A path would be stretched into a key that is easy to guess. It still opens backups that were made with it.
  const text = key.reveal().trim();
  if (text.startsWith("~/") || existsSync(text)) throw badKey("is the path of a file, and must be the key itself");
  return identityToRecipient((await identitiesOf(key))[0]);
}

type Identity = Parameters<typeof identityToRecipient>[0];

/** Age identities, bare or as `age-keygen` saves them, are used as they are. Other text is stretched into one. */
async function identitiesOf(key: Secret): Promise<[Identity, ...Identity[]]> {
  const text = key.reveal().replaceAll("\r\n", "\n").trim();
  const [first, ...others] = text.match(/^AGE-SECRET-KEY-\S*/gm) ?? [];
  if (first) {
    await Promise.all([first, ...others].map(identityToRecipient)).catch(() => {
      throw badKey("starts like an age identity, but is mistyped or cut off");
    });
    return [first, ...others];
  }
  if (/^age1[0-9a-z]{58,}$/.test(text)) throw badKey("is a public age recipient, which could not open a backup");
  if (text.length < SHORTEST_KEY) throw badKey(`is shorter than ${SHORTEST_KEY} characters`);
  const scalar = Buffer.from(hkdfSync("sha256", text, "", DERIVATION, 32));
  return [await subtle.importKey("pkcs8", Buffer.concat([X25519_HEADER, scalar]), "X25519", false, ["deriveBits"])];
}

function badKey(fault: string): Error {
  const hint = "Use an identity from `age-keygen`, or random text from `openssl rand -hex 32`.";
  return usageError("bad_backup_key", `The backup key ${fault}.`, hint);
}
