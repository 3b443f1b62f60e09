import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { keyFromLabel } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { runCli, testFleet } from "../support/cli.ts";
import { tempDir } from "../support/temp.ts";

test("the inventory groups instances, and names the key and the trusted host keys by path", async () => {
  const fleet = await testFleet({ pools: { "front-desk": { instances: 2 } } });
  const [first, second, third] = [1, 2, 3].map((n) => `acme-front-desk-${n}`);
  await fleet.ok("up");
  await fleet.ok("sleep", second);
  fleet.configure({ pools: { "front-desk": { instances: 3 }, spare: { instances: 0 } } });

  const { stdout, json: listed } = await fleet.creel("inventory", "--list");
  expect(listed).toMatchObject({
    creel: { hosts: [first, second, third] },
    pool_front_desk: { hosts: [first, second, third] },
    pool_spare: { hosts: [] },
    state_running: { hosts: [first] },
    state_asleep: { hosts: [second] },
    state_missing: { hosts: [third] },
    state_failed: { hosts: [] },
  });
  const { hostvars } = listed._meta;
  expect(hostvars[first]).toMatchObject({ creel_healthy: true, creel_privilege: "none", ansible_host: "127.0.0.1" });
  expect(hostvars[third].ansible_host).toMatch(/\.invalid$/);
  expect((await fleet.creel("inventory", "--host", "desk-1")).json).toEqual(hostvars[first]);
  expect(await fleet.creel("inventory", "--host", "acme-front-desk-9")).toMatchObject({ code: 2, stdout: "" });

  const line = (name) => `${name} ${keyFromLabel(fleet.server(name).metadata[Label.hostKey])}\n`;
  expect(readFileSync(join(fleet.dir, ".creel/ssh/known_hosts"), "utf8")).toBe(line(first) + line(second));

  const copy = hostvars[first].ansible_ssh_private_key_file;
  expect(stdout).not.toMatch(/PRIVATE KEY|redacted/);
  expect([readFileSync(copy, "utf8").trim(), statSync(copy).mode & 0o777]).toEqual([
    fleet.env.CREEL_SSH_KEY.trim(),
    0o600,
  ]);

  const own = join(tempDir(), "key");
  writeFileSync(own, fleet.env.CREEL_SSH_KEY);
  fleet.env.CREEL_SSH_KEY = own;
  expect((await fleet.ok("inventory", "--host", first)).ansible_ssh_private_key_file).toBe(own);
  expect(existsSync(copy)).toBe(false);
});

test("a drained instance is out of service and nobody else's until the command ends, however it ends", async () => {
  const fleet = await testFleet({ pools: { web: { instances: 2, loadBalancer: { name: "front" } } } });
  await fleet.ok("up");
  const instance = async () => (await fleet.ok("status")).instances[0];
  const before = await instance();
  expect(before).toMatchObject({ healthy: true, loadBalancer: "front" });

  const go = join(fleet.dir, "go");
  const wait = 'echo "working on $CREEL_INSTANCE"; until [ -e "$0" ]; do sleep 0.1; done';
  const working = Promise.withResolvers();
  const draining = runCli(["-f", fleet.file, "--json", "drain", "web-1", "--", "sh", "-c", wait, go], {
    env: fleet.env,
    onStderr: (said) => said.includes("working on acme-web-1") && working.resolve(),
  });
  try {
    await Promise.race([working.promise, draining]);
    expect(await instance()).toMatchObject({ healthy: false, loadBalancer: null, note: "OpenClaw is not running" });

    // As in a reboot, the lock ends with the connection.
    fleet.sandbox.dropSsh();
    const lock = join(fleet.home("acme-web-1"), "../.creel.lock");
    writeFileSync(lock, "");
    await expect.poll(() => readFileSync(lock, "utf8"), { timeout: 100_000 }).toContain("drain");
    const rival = await fleet.elsewhere().creel("--json", "--yes", "up");
    expect(rival.json.error).toMatchObject({ code: "locked", message: expect.stringContaining("drain") });
  } finally {
    writeFileSync(go, "");
  }
  expect((await draining).json).toEqual({ instance: "acme-web-1" });
  expect(await instance()).toEqual(before);

  const failed = await fleet.creel("--json", "drain", "web-1", "--", "sh", "-c", "exit 3");
  expect([failed.code, failed.json.error.code]).toEqual([1, "command_failed"]);
  expect(await instance()).toEqual(before);

  const calls = fleet.sandbox.requests.length;
  expect((await fleet.creel("drain", "web-1", "--", "apt-get upgrade")).code).toBe(2);
  expect(fleet.sandbox.requests.length).toBe(calls);
});
