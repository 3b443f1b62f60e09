import { randomUUID } from "node:crypto";
import { link, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import type { Env, FleetConfig } from "../config/types.ts";
import { descriptorOf } from "../providers/descriptors.ts";
import { hasCode, usageError } from "../support/errors.ts";
import { readIfPresent } from "../support/files.ts";
import type { Secret } from "../support/secret.ts";
import { hopsOf, type SshEndpoint } from "./host.ts";
import { formatKey, generateKeyPair } from "./keys.ts";
import { agentKeys, type Identity, parseIdentity, readIdentity, SET_A_KEY } from "./ssh/identity.ts";
import { type AskSecret, Passphrases, stillEncrypted } from "./ssh/passphrases.ts";

/** How Creel signs in to hosts. */
export interface Login {
  /** The OpenSSH public key that new servers are given. */
  publicKey: string;
  origin: "env" | "file" | "agent";
  /** For each key with no passphrase, text that is the same in any encoding. An agent never gives its keys away. */
  materials: Secret[];
  /** The key that Creel was given or made. With one, the user's other keys are offered only if `sshKeys` lists them. */
  given: Identity | undefined;
  /** The user's keys that `sshKeys` lists and, without a given key, the usual files in `~/.ssh`. */
  usual: Identity[];
  /** The socket of the user's ssh-agent. */
  agent: string | undefined;
  passphrases: Passphrases;
}

const USUAL_KEYS = ["id_ed25519", "id_ecdsa", "id_rsa"];

interface LoginOptions {
  env: Env;
  /** Where the key that Creel makes is kept. */
  stateDir?: string | undefined;
  generate?: boolean;
  /** The public keys in `sshKeys`. */
  listed?: readonly string[];
  /** Hosts that may name keys of their own. */
  hosts?: readonly SshEndpoint[];
  /** Absent when there is nobody to ask for a passphrase. */
  askSecret?: AskSecret | undefined;
}

/** Machines that Creel did not make do not know its key, which may be left from a try in the sandbox. */
export function keyFolder({ provider, stateDir }: FleetConfig): string | undefined {
  return descriptorOf(provider).servers === "listed" ? undefined : stateDir;
}

export async function loadLogin(options: LoginOptions): Promise<Login> {
  const { env } = options;
  const home = env.HOME ?? homedir();
  const given = env.CREEL_SSH_KEY?.trim();
  if (given) return givenLogin(await readGiven(given, home), "env", options);

  // A key holder needs no key made for them, and new servers get the key that the fleet can revoke.
  const own = await listedKeys(home, options);
  const login = await foundLogin(home, { ...options, generate: options.generate === true && own.length === 0 });
  if (!own[0]?.publicKey) return login;
  return {
    ...login,
    publicKey: options.listed?.includes(login.publicKey) ? login.publicKey : own[0].publicKey,
    usual: [...own, ...login.usual],
    materials: [...login.materials, ...own.flatMap((identity) => (identity.kind === "clear" ? identity.material : []))],
  };
}

/** The public halves of all the keys that this login offers to a server that Creel made. */
export async function heldKeys({ publicKey, given, usual, agent }: Login): Promise<string[]> {
  const files = [given ?? [], usual].flat().flatMap((identity) => identity.publicKey ?? []);
  return [...new Set([publicKey, ...files, ...(given ? [] : await agentKeys(agent))])];
}

/** Those keys in `~/.ssh` and ssh-agent that `sshKeys` lists, and that can sign. */
async function listedKeys(home: string, { env, listed = [], askSecret }: LoginOptions): Promise<Identity[]> {
  if (listed.length === 0) return [];
  const files = await Promise.all(USUAL_KEYS.map((name) => readIdentity(join(home, ".ssh", name)).catch(() => {})));
  const held = await agentKeys(env.SSH_AUTH_SOCK);
  return [
    ...files.flatMap((file) => (file?.kind === "clear" || (file?.kind === "encrypted" && askSecret) ? file : [])),
    ...held.map((publicKey): Identity => ({ kind: "public", where: "ssh-agent", publicKey })),
  ].filter(({ publicKey = "" }) => listed.includes(publicKey));
}

async function foundLogin(home: string, options: LoginOptions): Promise<Login> {
  const { stateDir, generate } = options;
  if (stateDir === undefined) return ambientLogin(home, options);
  const file = join(stateDir, "id_ed25519");
  const kept = await readIfPresent(file);
  if (kept !== undefined) return givenLogin(parseIdentity(kept, file), "file", options);
  if (!generate) return ambientLogin(home, options);

  await createKeyFile(file);
  return givenLogin(parseIdentity(await readFile(file, "utf8"), file), "file", options);
}

async function readGiven(given: string, home: string): Promise<Identity> {
  const where = "CREEL_SSH_KEY";
  if (given.includes("PRIVATE KEY") || /^(ssh|ecdsa)-\S+ AAAA/.test(given)) return parseIdentity(given, where);
  const text = await readFile(given.replace(/^~(?=\/)/, home), "utf8").catch((error: NodeJS.ErrnoException) => {
    // The value may be a mangled key rather than a path, so it is not repeated.
    const message = `${where} is neither a private key nor a file that can be read (${error.code}).`;
    throw usageError("ssh_key_missing", message, `${SET_A_KEY}.`);
  });
  return parseIdentity(text, where);
}

/** A key that cannot sign is refused here, before any server is bought with it. */
async function givenLogin(given: Identity, origin: Login["origin"], { env, askSecret }: LoginOptions): Promise<Login> {
  const login = { origin, given, usual: [], agent: env.SSH_AUTH_SOCK, passphrases: new Passphrases(askSecret) };
  if (given.kind === "clear") return { ...login, publicKey: given.publicKey, materials: [given.material] };
  const { publicKey } = given;
  if (publicKey && (await agentKeys(login.agent)).includes(publicKey)) return { ...login, publicKey, materials: [] };
  if (given.kind === "encrypted")
    return { ...login, publicKey: formatKey((await login.passphrases.open(given)).getPublicSSH()), materials: [] };
  const message = `${given.where} holds a public key, and ssh-agent does not hold its private half.`;
  throw usageError("ssh_key_invalid", message, `${SET_A_KEY}.`);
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
async function ambientLogin(home: string, { env, hosts = [], askSecret }: LoginOptions): Promise<Login> {
  let refusal: unknown;
  const readAll = async (files: string[]) => {
    const read = await Promise.allSettled([...new Set(files)].map(readIdentity));
    refusal ??= read.find((result) => result.status === "rejected")?.reason;
    return read.flatMap((result) => (result.status === "fulfilled" ? (result.value ?? []) : []));
  };
  const own = hosts.flatMap(hopsOf).flatMap(({ identity }) => identity ?? []);
  const usual = await readAll(USUAL_KEYS.map((name) => join(home, ".ssh", name)));
  const found = [...usual, ...(await readAll(own.flatMap(({ files }) => files)))];
  const clear = found.filter((identity) => identity.kind === "clear");
  const materials = clear.map(({ material }) => material);
  const login = {
    materials,
    given: undefined,
    usual,
    agent: env.SSH_AUTH_SOCK,
    passphrases: new Passphrases(askSecret),
  };
  if (clear[0]) return { ...login, origin: "file", publicKey: clear[0].publicKey };

  const sockets = new Set([login.agent, ...own.map(({ agent }) => agent)]);
  const [held] = (await Promise.all([...sockets].map(agentKeys))).flat();
  if (held) return { ...login, origin: "agent", publicKey: held };

  const encrypted = found.find((identity) => identity.kind === "encrypted");
  if (encrypted) {
    if (!askSecret) throw stillEncrypted(encrypted.where);
    const publicKey = encrypted.publicKey ?? formatKey((await login.passphrases.open(encrypted)).getPublicSSH());
    return { ...login, origin: "file", publicKey };
  }
  const message = "There is no SSH key in CREEL_SSH_KEY, ssh-agent or ~/.ssh, and none that Creel made for this fleet.";
  throw refusal ?? usageError("ssh_key_missing", message, `${SET_A_KEY}, or add one with ssh-add.`);
}
