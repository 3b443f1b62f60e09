import { execFile } from "node:child_process";
import { chmodSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createServer, hostKeyOf, isAlive, LOGIN, login, open, PATIENTLY } from "../sandbox/helpers.ts";
import { lacks } from "../support/requires.ts";
import { testSandbox } from "../support/sandbox.ts";
import { tempDir } from "../support/temp.ts";

async function openSsh() {
  const server = await createServer(await testSandbox());
  const known = `[127.0.0.1]:${server.ssh_port} ssh-ed25519 ${await hostKeyOf(server)}\n`;
  const dir = tempDir({ key: LOGIN.private, known });
  chmodSync(join(dir, "key"), 0o600);
  const settings = ["BatchMode=yes", "IdentityAgent=none", "UserKnownHostsFile=known", `Port=${server.ssh_port}`];
  const args = ["-F", "none", "-i", "key", ...settings.map((setting) => `-o${setting}`), "agent@127.0.0.1"];
  return (more, input) =>
    new Promise((resolve) => {
      const done = (error, stdout, stderr) => resolve({ code: error?.code ?? 0, stdout, stderr });
      execFile("ssh", [...args, ...more], { cwd: dir, maxBuffer: 2 ** 24 }, done).stdin.end(input);
    });
}

describe.skipIf(lacks("ssh", "script"))("a sandbox server", () => {
  test("runs a command for the OpenSSH client", async () => {
    const ssh = await openSsh();
    const { code, stdout, stderr } = await ssh(["cat; echo oops >&2; exit 7"], "x".repeat(5e6));
    expect([code, stdout.length, stderr]).toEqual([7, 5e6, "oops\n"]);
  });

  test("gives the OpenSSH client a shell on a terminal", async () => {
    const ssh = await openSsh();
    const { code, stdout } = await ssh(["-tt"], "tty; exit 4\n");
    expect([code, stdout]).toEqual([4, expect.stringContaining("/dev/pts/")]);
  });

  test("sizes a terminal, and hangs up on it with the connection", async () => {
    const client = await login(await createServer(await testSandbox()));
    const channel = await open(client, "exec", "echo $(stty size) $$; exec sleep 600", {
      pty: { rows: 30, cols: 100 },
    });
    const line = await new Promise((resolve) => channel.once("data", resolve));
    const [rows, cols, pid] = String(line).split(" ").map(Number);
    expect([rows, cols, isAlive(pid)]).toEqual([30, 100, true]);
    client.destroy();
    await expect.poll(() => isAlive(pid), PATIENTLY).toBe(false);
  });
});
