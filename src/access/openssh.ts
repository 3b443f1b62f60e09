import { existsSync } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { targetOf } from "../context/connections.ts";
import type { World } from "../context/world.ts";
import { hopsOf, type SshEndpoint, type SshTarget } from "../host/host.ts";
import { keyFolder, loadLogin } from "../host/login.ts";
import { type Script, sh } from "../host/shell.ts";
import { trustedKeys } from "../host/ssh/known-hosts.ts";
import type { InstanceState } from "../model/instance.ts";
import { writeAtomically } from "../store/atomic-file.ts";
import { digestOf } from "../support/digest.ts";
import { hasCode } from "../support/errors.ts";

/** How OpenSSH's client reaches one instance, trusting exactly the keys that Creel does. */
export interface SshAccess {
  target: SshTarget;
  /** As `IdentityFile` takes it between double quotes. Absent when the key is one that `ssh` finds by itself. */
  keyFile: string | undefined;
  /** Arguments of `ssh`, quoted for a shell. */
  options: string;
  /** Differs whenever the host, its keys or the way to it do. */
  digest: string;
}

type Place = Pick<World, "config" | "env">;

/** Writes a `known_hosts` file for these instances. It lists keys by instance, because addresses are recycled. */
export async function openSshAccess(
  world: Place,
  instances: readonly InstanceState[],
): Promise<Map<string, SshAccess>> {
  const folder = join(world.config.stateDir, "ssh");
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const knownHosts = join(folder, "known_hosts");
  const targets = instances.flatMap(({ name, server }) => (server?.ssh ? [{ name, ...targetOf(name, server) }] : []));
  const key = targets.length > 0 ? await keyFileOf(world, targets, join(folder, "key")) : undefined;
  const keyFile = key && configPath(key);
  const verified = (alias: string, { identity }: SshEndpoint) => [
    `HostKeyAlias=${alias}`,
    `UserKnownHostsFile="${configPath(knownHosts)}"`,
    "GlobalKnownHostsFile=/dev/null",
    "StrictHostKeyChecking=yes",
    "CheckHostIP=no",
    "UpdateHostKeys=no",
    ...(keyFile || identity?.only ? ["IdentitiesOnly=yes"] : []),
    // `ssh` is given the address, so it would miss what its config says of an alias.
    ...(identity?.files ?? []).map((file) => `IdentityFile="${configPath(file)}"`),
    ...(identity?.agent === undefined ? [] : [`IdentityAgent="${configPath(identity.agent || "none")}"`]),
  ];

  /** ProxyJump would pass none of these options on to the jump host. */
  function through(behind: string, hop: SshEndpoint | undefined): string[] {
    if (!hop) return [];
    const { address, port, user } = hop;
    const alias = `jump.${behind}`;
    const own = keyFile ? [`IdentityFile="${keyFile}"`] : [];
    const options = flags([...own, ...verified(alias, hop), "BatchMode=yes", ...through(alias, hop.jump)]);
    const login = sh`ssh ${options} -p ${port} -l ${user}`.text.replaceAll("%", "%%");
    return [`ProxyCommand=${login} ${sh`-W '[%h]:%p' ${address}`.text}`];
  }

  const access = new Map<string, SshAccess>();
  const lines: string[] = [];
  for (const { name, ...target } of targets) {
    const entries = async (hop: SshEndpoint, depth: number) =>
      (await trustedKeys(target.trust, hop)).map((hostKey) => `${"jump.".repeat(depth)}${name} ${hostKey}\n`);
    const known = (await Promise.all(hopsOf(target).map(entries))).flat();
    const options = flags([...verified(name, target), ...through(name, target.jump)]).text;
    lines.push(...known);
    access.set(name, { target, keyFile, options, digest: digestOf(JSON.stringify([target, known, options])) });
  }
  await writeAtomically(knownHosts, lines.join(""));
  return access;
}

/** `ssh` takes a key only from a file, so one that was given as text is kept in `copy`. */
async function keyFileOf({ config, env }: Place, hosts: SshEndpoint[], copy: string): Promise<string | undefined> {
  const stateDir = keyFolder(config);
  // A key with a passphrase is no obstacle here: `ssh` asks for it.
  const login = await loadLogin({ env, stateDir, hosts }).catch((error: unknown) => {
    if (!hasCode(error, "ssh_key_encrypted")) throw error;
  });
  const given = env.CREEL_SSH_KEY?.trim().replace(/^~(?=\/)/, env.HOME ?? homedir());
  const file = given ? resolve(given) : stateDir && join(stateDir, "id_ed25519");
  const found = file && existsSync(file) ? file : undefined;
  if (!found && login?.origin === "env" && login.given) {
    const key = login.given;
    await writeAtomically(copy, key.kind === "public" ? `${key.publicKey}\n` : key.text.reveal());
    return copy;
  }
  await rm(copy, { force: true });
  return found;
}

/** `-o` stays bare, because Ansible strips the quotes from a value that starts and ends with one. */
function flags(options: readonly string[]): Script {
  return sh`${options.map((option) => sh`-o ${option}`)}`;
}

function configPath(path: string): string {
  return path.replaceAll("%", "%%").replace(/["\\]/g, "\\$&");
}
