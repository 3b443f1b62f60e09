import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { freePort } from "./port.ts";
import { tempDir } from "./temp.ts";

export const OPENSSH = ["ssh", "ssh-add", "ssh-agent", "/usr/sbin/sshd"];
export const ME = userInfo().username;

function stopAfterTest(child) {
  onTestFinished(async () => void (child.kill() && (await once(child, "exit"))));
  return child;
}

/** OpenSSH's server on loopback, with its default limits. It forwards ports for these keys, and runs no command. */
export async function sshd(publicKeys, settings = "") {
  const [port, hostKey] = [await freePort(), generateKeyPair()];
  const dir = tempDir({ authorized: `${publicKeys.join("\n")}\n` });
  writeKey(join(dir, "host"), hostKey.privateKey.reveal());
  if (process.getuid() === 0) mkdirSync("/run/sshd", { recursive: true });
  const options = [
    ...settings.split("\n").filter(Boolean),
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${dir}/host`,
    `AuthorizedKeysFile ${dir}/authorized`,
    "AuthenticationMethods publickey",
    "StrictModes no",
    "PidFile none",
    "MaxSessions 0",
  ];
  const args = ["-D", "-e", "-f", "/dev/null", ...options.flatMap((option) => ["-o", option])];
  const server = { port, hostKey: hostKey.publicKey, known: `[127.0.0.1]:${port} ${hostKey.publicKey}\n`, log: "" };
  const child = stopAfterTest(spawn("/usr/sbin/sshd", args, { stdio: ["ignore", "ignore", "pipe"] }));
  child.stderr.on("data", (chunk) => (server.log += chunk));
  const count = (pattern) => server.log.split("\n").filter((line) => pattern.test(line)).length;
  await vi.waitUntil(() => count(/Server listening/), 60_000).catch(() => Promise.reject(new Error(server.log)));
  return Object.assign(server, { count });
}

/** OpenSSH's agent, holding these private keys in this order. Gives its socket. */
export async function sshAgent(privateKeys) {
  const socket = join(tempDir(), "agent");
  const child = stopAfterTest(spawn("ssh-agent", ["-D", "-a", socket], { stdio: ["ignore", "pipe", "ignore"] }));
  await once(child.stdout, "data");
  const env = { PATH: process.env.PATH, SSH_AUTH_SOCK: socket };
  for (const input of privateKeys) execFileSync("ssh-add", ["-q", "-"], { input, env });
  return socket;
}

export function writeKey(file, text) {
  writeFileSync(file, text, { mode: 0o600 });
  return file;
}
