import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { generateKeyPair } from "../src/host/keys.ts";
import { standinCache } from "../test/support/standin.ts";
import { timed } from "./kit.ts";

const FIRST_PORT = 28_000;
const NOBODY = 65_534;

/**
 * Hosts that are each an OpenSSH server on loopback with a home of its own, and the stand-in for OpenClaw.
 * Creel would bootstrap this very machine through a root login, so root gets a user that only these servers know.
 */
export async function openSshHosts(dir, count) {
  const root = process.getuid() === 0;
  const user = root ? "bench" : userInfo().username;
  const [login, hostKey] = [generateKeyPair(), generateKeyPair()];
  const file = (name, text, mode = 0o644) => {
    writeFileSync(join(dir, name), text, { mode });
    return join(dir, name);
  };
  chmodSync(dir, 0o755);
  cpSync(process.execPath, join(dir, "path/node"));
  const runtimes = join(standinCache(undefined, join(dir, "cache")), "runtimes");
  const passwd = file("passwd", `${readFileSync("/etc/passwd", "utf8")}bench:*:${NOBODY}:${NOBODY}::${dir}:/bin/sh\n`);
  const common = `HostKey ${file("host_key", hostKey.privateKey.reveal(), 0o600)}
AuthorizedKeysFile ${file("authorized_keys", `${login.publicKey}\n`)}
AuthenticationMethods publickey
AllowUsers ${user}
StrictModes no
PidFile none
Subsystem sftp internal-sftp`;

  const hosts = Array.from({ length: count }, (_, n) => ({
    port: FIRST_PORT + n,
    gatewayPort: FIRST_PORT + 1000 + n,
    home: join(dir, `host-${n}`),
  }));
  for (const { home } of hosts) mkdirSync(join(home, "boot"), { recursive: true });
  if (root)
    await timed([
      "sh",
      "-ec",
      'mkdir -p /run/sshd; chown -R "$@"',
      "sh",
      String(NOBODY),
      ...hosts.map(({ home }) => home),
    ]);
  const servers = hosts.map(({ port, home }) => {
    const env = `HOME=${home} PATH=${dir}/path:/usr/local/bin:/usr/bin:/bin CREEL_RUNTIMES=${runtimes} CREEL_BOOT_DIR=${home}/boot`;
    const sshd = [
      "/usr/sbin/sshd",
      "-D",
      "-e",
      "-f",
      file(`sshd-${port}`, `${common}\nListenAddress 127.0.0.1:${port}\nSetEnv ${env}\n`),
    ];
    const [program, ...args] = root
      ? ["unshare", "--mount", "sh", "-ec", 'mount --bind "$0" /etc/passwd; exec "$@"', passwd, ...sshd]
      : sshd;
    return spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  });
  const stop = async () => {
    await Promise.all(servers.filter((server) => server.kill()).map((server) => once(server, "exit")));
  };
  const said = await Promise.all(servers.map(({ stderr }) => once(stderr, "data")));
  const refusal = said.map(String).find((line) => !line.startsWith("Server listening"));
  if (refusal) await stop().then(() => Promise.reject(new Error(`sshd did not start: ${refusal}`)));

  return {
    hosts: hosts.map((host) => ({ ...host, address: "127.0.0.1", user, sudo: false, key: hostKey.publicKey })),
    /** What to put before a command so that it reaches them. */
    onNetwork: [],
    keyFile: file("id", login.privateKey.reveal(), 0o600),
    knownHosts: file("known_hosts", hosts.map(({ port }) => `[127.0.0.1]:${port} ${hostKey.publicKey}\n`).join("")),
    [Symbol.asyncDispose]: stop,
  };
}
