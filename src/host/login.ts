import { createPrivateKey, randomUUID } from "node:crypto";
import { link, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import ssh2, { type ParsedKey } from "ssh2";
import type { Env, FleetConfig } from "../config/types.ts";
import { hasCode, usageError } from "../support/errors.ts";
import { readIfPresent } from "../support/files.ts";
import { Secret } from "../support/secret.ts";
import { formatKey, generateKeyPair } from "./keys.ts";

/** How Creel signs in to hosts. */
export interface Login {
  /** The OpenSSH public key that new servers are given. */
  publicKey: string;
  origin: "env" | "file" | "agent";
  /** For each of `keys`, text that is the same in any encoding. An agent never gives its keys away. */
  materials: Secret[];
  /** Private keys to offer, in order. */
  keys: Secret[];
  /** The socket of an ssh-agent to ask after those. */
  agent: string | undefined;
}

const USUAL_KEYS = ["id_ed25519", "id_ecdsa", "id_rsa"];
const SET_A_KEY = "Set CREEL_SSH_KEY to a private key with no passphrase, or to its path";

interface LoginOptions {
  env: Env;
  /** Where the key that Creel makes is kept. */
  stateDir?: string | undefined;
  generate?: boolean;
}

/** Machines that Creel did not make do not know its key, which may be left from a try in the sandbox. */
export function keyFolder({ provider, stateDir }: FleetConfig): string | undefined {
  return provider.type === "ssh" ? undefined : stateDir;
}

export async function loadLogin({ env, stateDir, generate }: LoginOptions): Promise<Login> {
  const home = env.HOME ?? homedir();
  const given = env.CREEL_SSH_KEY?.trim();
  if (given) return keyLogin(await readGiven(given, home), "env", "CREEL_SSH_KEY");

  const ambient = () => ambientLogin(home, env.SSH_AUTH_SOCK || undefined);
  if (stateDir === undefined) return ambient();
  const file = join(stateDir, "id_ed25519");
  const kept = await readIfPresent(file);
  if (kept !== undefined) return keyLogin(kept, "file", file);
  if (!generate) return ambient();

  await createKeyFile(file);
  return keyLogin(await readFile(file, "utf8"), "file", file);
}

async function readGiven(given: string, home: string): Promise<string> {
  if (given.includes("PRIVATE KEY") || /^(ssh|ecdsa)-\S+ AAAA/.test(given)) return given;
  return readFile(given.replace(/^~(?=\/)/, home), "utf8").catch((error: NodeJS.ErrnoException) => {
    // The value may be a mangled key rather than a path, so it is not repeated.
    const message = `CREEL_SSH_KEY is neither a private key nor a file that can be read (${error.code}).`;
    throw usageError("ssh_key_missing", message, `${SET_A_KEY}.`);
  });
}

/** Linking a finished file into place lets one of several racing processes win, and none read half a key. */
async function createKeyFile(file: string): Promise<void> {
  const draft = `${file}.${randomUUID()}`;
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  try {
    await writeFile(draft, generateKeyPair().privateKey.reveal(), { mode: 0o600, flush: true });
    await link(draft, file);
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
  } finally {
    await rm(draft, { force: true });
  }
}

/** What `ssh` itself would offer. */
async function ambientLogin(home: string, agent: string | undefined): Promise<Login> {
  const usable: Login[] = [];
  let refusal: unknown;
  for (const file of USUAL_KEYS.map((name) => join(home, ".ssh", name))) {
    try {
      const text = await readIfPresent(file);
      if (text !== undefined) usable.push(keyLogin(text, "file", file));
    } catch (error) {
      refusal ??= error;
    }
  }
  const held = agent === undefined ? undefined : await firstAgentKey(agent);
  if (usable[0]) {
    const [keys, materials] = [usable.flatMap(({ keys }) => keys), usable.flatMap(({ materials }) => materials)];
    return { ...usable[0], keys, materials, agent: held && agent };
  }
  if (held) return { publicKey: held, origin: "agent", materials: [], keys: [], agent };
  const message = "There is no SSH key in CREEL_SSH_KEY, ssh-agent or ~/.ssh, and none that Creel made for this fleet.";
  throw refusal ?? usageError("ssh_key_missing", message, `${SET_A_KEY}, or add one with ssh-add.`);
}

function firstAgentKey(socket: string): Promise<string | undefined> {
  return new Promise((resolve) => {
    new ssh2.OpenSSHAgent(socket).getIdentities((_error, keys) => {
      const key = keys?.[0];
      resolve(key && "getPublicSSH" in key ? formatKey(key.getPublicSSH()) : undefined);
    });
  });
}

function keyLogin(raw: string, origin: Login["origin"], where: string): Login {
  // CI systems and editors add CRLF, indent lines, drop the last newline or spell newlines as \n.
  const text = `${raw
    .trim()
    .replace(/\s*(\n|(\\r)?\\n)\s*/g, "\n")
    .trim()}\n`;
  const key = parsePrivateKey(text, where);
  const { d } = createPrivateKey(key.getPrivatePEM()).export({ format: "jwk" });
  const materials = [new Secret(`${key.type} ${d}`)];
  return { publicKey: formatKey(key.getPublicSSH()), origin, materials, keys: [new Secret(text)], agent: undefined };
}

function parsePrivateKey(text: string, where: string): ParsedKey {
  const key: ParsedKey | Error | undefined = ssh2.utils.parseKey(text);
  if (key && !(key instanceof Error) && key.isPrivateKey()) return key;
  if (text.includes("ENCRYPTED") || (key instanceof Error && /passphrase/i.test(key.message))) {
    const hint = `${SET_A_KEY}. With the ssh provider you can instead add the key with ssh-add.`;
    throw usageError("ssh_key_encrypted", `The SSH key in ${where} has a passphrase.`, hint);
  }
  const problem = key && !(key instanceof Error) ? "holds a public key" : "does not hold a whole OpenSSH private key";
  throw usageError("ssh_key_invalid", `${where} ${problem}.`, `${SET_A_KEY}.`);
}
