import { existsSync } from "node:fs";
import { mkdir, rm } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { targetOf } from "../context/connections.ts";
import type { World } from "../context/world.ts";
import type { SshEndpoint, SshTarget } from "../host/host.ts";
import { keyFolder, loadLogin } from "../host/login.ts";
import { type Script, sh } from "../host/shell.ts";
import { trustedKeys } from "../host/ssh/known-hosts.ts";
import type { InstanceState } from "../model/instance.ts";
import { writeAtomically } from "../store/atomic-file.ts";
import { digestOf } from "../support/digest.ts";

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
  const key = targets.length > 0 ? await keyFileOf(world, join(folder, "key")) : undefined;
  const keyFile = key && configPath(key);
  const verified = (alias: string) => [
    `HostKeyAlias=${alias}`,
    `UserKnownHostsFile="${configPath(knownHosts)}"`,
    "GlobalKnownHostsFile=/dev/null",
    "StrictHostKeyChecking=yes",
    "CheckHostIP=no",
    "UpdateHostKeys=no",
    ...(keyFile ? ["IdentitiesOnly=yes"] : []),
  ];

  /** ProxyJump would pass none of these options on to the jump host. */
  function through({ address, port, user }: SshEndpoint, alias: string): string {
    const options = flags([...verified(alias), ...(keyFile ? [`IdentityFile="${keyFile}"`] : []), "BatchMode=yes"]);
    const login = sh`ssh ${options} -p ${port} -l ${user}`.text.replaceAll("%", "%%");
    return `ProxyCommand=${login} ${sh`-W '[%h]:%p' ${address}`.text}`;
  }

  const access = new Map<string, SshAccess>();
  const lines: string[] = [];
  for (const { name, ...target } of targets) {
    const { trust, jump } = target;
    const entries = async (alias: string, place: SshEndpoint) =>
      (await trustedKeys(trust, place)).map((hostKey) => `${alias} ${hostKey}\n`);
    const known = [...(await entries(name, target)), ...(jump ? await entries(`jump.${name}`, jump) : [])];
    const options = flags([...verified(name), ...(jump ? [through(jump, `jump.${name}`)] : [])]).text;
    lines.push(...known);
    access.set(name, { target, keyFile, options, digest: digestOf(JSON.stringify([target, known, options])) });
  }
  await writeAtomically(knownHosts, lines.join(""));
  return access;
}

/** `ssh` takes a key only from a file, so one that was given as text is kept in `copy`. */
async function keyFileOf({ config, env }: Place, copy: string): Promise<string | undefined> {
  const stateDir = keyFolder(config);
  const { origin, keys } = await loadLogin({ env, stateDir });
  const given = env.CREEL_SSH_KEY?.trim().replace(/^~(?=\/)/, env.HOME ?? homedir());
  const file = given ? resolve(given) : stateDir && join(stateDir, "id_ed25519");
  const found = file && existsSync(file) ? file : undefined;
  if (!found && origin === "env" && keys[0]) {
    await writeAtomically(copy, keys[0].reveal());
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
