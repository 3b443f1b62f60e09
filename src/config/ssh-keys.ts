import { readFileSync, statSync } from "node:fs";
import { basename } from "node:path";
import { messageOf } from "../support/errors.ts";
import { assertTextSize, decodeText } from "../support/text.ts";
import { absolute } from "./paths.ts";
import type { SshKey } from "./types.ts";

/** How many fields each type of key has on the wire. */
const FIELDS = new Map([
  ["ssh-ed25519", 2],
  ["ssh-rsa", 3],
  ...["256", "384", "521"].map((bits) => [`ecdsa-sha2-nistp${bits}`, 3] as const),
  ["sk-ssh-ed25519@openssh.com", 3],
  ["sk-ecdsa-sha2-nistp256@openssh.com", 4],
]);

/** Whether an entry of `sshKeys` is a key itself, and not the path of a file. */
export function isInlineKey(entry: string): boolean {
  return /^\S+\s+AAAA|(^|\s)AAAA[\w+/]{20}|PRIVATE KEY|\n/.test(entry);
}

/** The keys that an entry of `sshKeys` stands for. A fault never repeats the text, which may be a private key. */
export function readSshKeys(entry: string, dir: string): { keys: SshKey[]; fault?: string } {
  const file = isInlineKey(entry) ? undefined : absolute(dir, entry);
  let text = entry;
  try {
    if (file) assertTextSize(file, statSync(file).size);
    if (file) text = decodeText(readFileSync(file), file);
  } catch (error) {
    return { keys: [], fault: `${messageOf(error).replace(/\.$/, "")}. Name a readable .pub file.` };
  }
  const failed = (fault: string, where = file ?? "This entry") => ({ keys: [], fault: `${where} ${fault}` });
  if (/PRIVATE KEY|^PuTTY-User-Key/.test(text))
    return failed("holds a private key, which must stay with its owner. Use its public half, from `ssh-keygen -y`.");
  if (/BEGIN (SSH2 |RSA )?PUBLIC KEY/.test(text))
    return failed("is not in OpenSSH's one-line format. Convert it with `ssh-keygen -i`.");

  const keys: SshKey[] = [];
  for (const [index, line] of text.split("\n").entries()) {
    const [type = "", blob = "", ...comment] = line.trim().split(/\s+/);
    if (type === "" || type.startsWith("#")) continue;
    const where = file && `Line ${index + 1} of ${file}`;
    if (!FIELDS.has(type))
      return failed("is not an ed25519, ECDSA or RSA public key. Write it as in a .pub file, with no options.", where);
    const wire = Buffer.from(blob, "base64");
    if (!isWhole(type, wire)) return failed("is a key that is mistyped or cut off. Copy it again, on one line.", where);
    // The name goes into authorized_keys and user-data, so it keeps to what is plain text in both.
    const name = (comment.join("-") || basename(file ?? "")).replace(/[^\w.@-]/g, "").slice(0, 60);
    keys.push({ key: `${type} ${wire.toString("base64")}`, name, file });
  }
  return keys.length > 0 ? { keys } : failed("holds no key. Put a public key into it, or remove this entry.");
}

function isWhole(type: string, wire: Buffer): boolean {
  let [offset, fields] = [0, 0];
  for (; offset + 4 <= wire.length; fields++) offset += 4 + wire.readUInt32BE(offset);
  const named = wire.toString("latin1", 4, 4 + type.length) === type;
  return named && offset === wire.length && fields === FIELDS.get(type);
}
