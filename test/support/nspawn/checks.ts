import type { Container } from "./container.ts";
import type { Lab } from "./lab.ts";
import { attempt } from "./run.ts";

/** Every host key that OpenSSH's own client is offered. */
export async function servedKeys(lab: Lab, { address }: Container) {
  const lines = await lab.sh('ssh-keyscan -T 60 "$1"', address);
  return lines.split("\n").map((line) => line.replace(`${address} `, ""));
}

/** The ways to sign in that the host lists, such as "publickey,password". */
export async function loginMethods(lab: Lab, { address }: Container) {
  const options = ["PreferredAuthentications=none", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"];
  const ssh = ["ssh", "-F", "none", ...options.map((option) => `-o${option}`), `root@${address}`];
  return (await attempt([...lab.onNetwork, ...ssh])).stderr.match(/Permission denied \((.*)\)/)?.[1];
}

/** User-data for a machine that somebody set up by hand, with a login that has sudo. */
export function sudoUser(name: string, publicKey: string) {
  const user = { name, sudo: "ALL=(ALL) NOPASSWD:ALL", shell: "/bin/bash", ssh_authorized_keys: [publicKey] };
  return `#cloud-config\n${JSON.stringify({ users: [user] })}`;
}

/** What becomes of a TCP connection from the operator's side. A firewall shows as `dropped`. */
export async function knock(lab: Lab, { address }: Container, port: number) {
  const connect = ["timeout", "5", "bash", "-c", `: < /dev/tcp/${address}/${port}`];
  const { exitCode } = await attempt([...lab.onNetwork, ...connect]);
  return { 0: "open", 124: "dropped" }[exitCode as number] ?? "refused";
}
