import { createPrivateKey } from "node:crypto";
import ssh2 from "ssh2";
import { hasCode, usageError } from "../../support/errors.ts";
import { readIfPresent } from "../../support/files.ts";
import { Secret } from "../../support/secret.ts";
import { formatKey } from "../keys.ts";

export const SET_A_KEY = "Set CREEL_SSH_KEY to a private key, or to its path";

/** One of the user's SSH keys. `where` names it in messages. */
export type Identity = { where: string } & (
  | { kind: "clear"; publicKey: string; text: Secret; material: Secret }
  /** It has a passphrase. The old PEM format hides its public half too. */
  | { kind: "encrypted"; publicKey: string | undefined; text: Secret }
  /** Its private half can only be in an agent. */
  | { kind: "public"; publicKey: string }
);

export type Encrypted = Identity & { kind: "encrypted" };

export function parseIdentity(raw: string, where: string): Identity {
  // CI systems and editors add CRLF, indent lines, drop the last newline or spell newlines as \n.
  const text = `${raw
    .trim()
    .replace(/\s*(\n|(\\r)?\\n)\s*/g, "\n")
    .trim()}\n`;
  const key = ssh2.utils.parseKey(text) as ssh2.ParsedKey | Error | undefined;
  if (key && !(key instanceof Error)) {
    const publicKey = formatKey(key.getPublicSSH());
    if (!key.isPrivateKey()) return { kind: "public", where, publicKey };
    const { d } = createPrivateKey(key.getPrivatePEM()).export({ format: "jwk" });
    return { kind: "clear", where, publicKey, text: new Secret(text), material: new Secret(`${key.type} ${d}`) };
  }
  if (text.includes("ENCRYPTED") || /passphrase/i.test(key?.message ?? ""))
    return { kind: "encrypted", where, publicKey: publicHalf(text), text: new Secret(text) };
  throw usageError("ssh_key_invalid", `${where} does not hold a whole OpenSSH private key.`, `${SET_A_KEY}.`);
}

/** Like `ssh`, it falls back on the `.pub` file beside one that is missing or does not show its public half. */
export async function readIdentity(file: string): Promise<Identity | undefined> {
  const read = async (path: string) => {
    const text = await readIfPresent(path);
    return text === undefined ? undefined : parseIdentity(text, file);
  };
  const own = await read(file);
  if (own?.publicKey) return own;
  const beside = await read(`${file}.pub`).catch((error) =>
    hasCode(error, "ssh_key_invalid") ? undefined : Promise.reject(error),
  );
  return own?.kind === "encrypted" ? { ...own, publicKey: beside?.publicKey } : beside;
}

/** After its magic, OpenSSH's format has three strings, a count of keys, and the public key in the clear. */
function publicHalf(text: string): string | undefined {
  const body = Buffer.from(/BEGIN OPENSSH PRIVATE KEY-----([^-]+)/.exec(text)?.[1] ?? "", "base64");
  const after = (offset: number) => offset + 4 + body.readUInt32BE(offset);
  try {
    const start = after(after(after("openssh-key-v1\0".length))) + 4;
    return formatKey(body.subarray(start + 4, after(start)));
  } catch {
    return undefined;
  }
}

/** The public keys in an ssh-agent. One that is not running has none. */
export function agentKeys(socket: string | undefined): Promise<string[]> {
  if (!socket) return Promise.resolve([]);
  return new Promise((resolve) => {
    new ssh2.OpenSSHAgent(socket).getIdentities((_error, keys = []) =>
      resolve(keys.flatMap((key) => ("getPublicSSH" in key ? formatKey(key.getPublicSSH()) : []))),
    );
  });
}
