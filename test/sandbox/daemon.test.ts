import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { leaseSandbox, sandboxStatus, startSandbox, stopSandbox } from "../../src/sandbox/control.ts";
import { callerFor } from "../support/sandbox.ts";
import { tempDir } from "../support/temp.ts";
import { createServer, detach, isAlive, output, PATIENTLY, reach } from "./helpers.ts";

function somewhere(env = {}) {
  // Deeper than a socket's path may be long.
  const dir = join(tempDir(), "a folder ".repeat(15), "sandbox");
  const place = {
    dir,
    env: { ...process.env, CREEL_SANDBOX_LIMITS: "off", ...env },
    signal: new AbortController().signal,
  };
  onTestFinished(() => stopSandbox(place));
  return place;
}

test("commands that start at once share one daemon, which is gone when the last lease ends", async () => {
  const place = somewhere();
  expect(await sandboxStatus(place)).toEqual({ running: false, servers: [], loadBalancers: [] });
  expect(existsSync(place.dir)).toBe(false);
  const [last, ...others] = await Promise.all([1, 2, 3].map(() => leaseSandbox(place)));
  const { pid } = await sandboxStatus(place);
  for (const lease of others) {
    expect(lease).toMatchObject({ url: last.url, key: last.key, secret: last.secret });
    await lease[Symbol.asyncDispose]();
  }
  const call = callerFor(last);
  const server = await createServer({ call });
  await call("DELETE", `/servers/${server.id}`);
  await last[Symbol.asyncDispose]();
  expect(isAlive(pid)).toBe(false);
  expect(await sandboxStatus(place)).toMatchObject({ running: false, servers: [] });
});

test("a lease ends with its holder", async () => {
  const place = somewhere();
  const script = `const { leaseSandbox } = await import(process.argv[1]);
    await leaseSandbox({ dir: process.argv[2], env: process.env, signal: new AbortController().signal });
    console.log("leased");
    process.stdin.resume();`;
  const control = join(import.meta.dirname, "../../src/sandbox/control.ts");
  const holder = spawn(process.execPath, ["--input-type=module", "-e", script, control, place.dir]);
  onTestFinished(() => void holder.kill());
  await once(holder.stdout, "data");
  const { pid } = await sandboxStatus(place);
  expect(isAlive(pid)).toBe(true);
  holder.kill("SIGKILL");
  await expect.poll(() => isAlive(pid), PATIENTLY).toBe(false);
});

test("it stays for its servers, clears up after being killed, and keeps its secrets and the operator's", async () => {
  const place = somewhere({ HCLOUD_TOKEN: "operator-secret" });
  const first = await leaseSandbox(place);
  const server = await createServer({ call: callerFor(first) });
  const { body: pool } = await callerFor(first)("GET", "/load-balancers/web/members");
  const leftover = await detach(server, "echo memory > kept; exec sleep 600");
  await first[Symbol.asyncDispose]();
  const status = await sandboxStatus(place);
  expect(status).toMatchObject({ servers: [{ status: "running" }], loadBalancers: [{ name: "web", url: pool.url }] });

  const files = [`/proc/${status.pid}/environ`, `/proc/${status.pid}/cmdline`, join(place.dir, "daemon.log")];
  const visible = files.map((file) => readFileSync(file, "utf8")).join() + (await output(server, "env"));
  for (const secret of [first.key, first.secret, "operator-secret"]) expect(visible).not.toContain(secret);
  expect(statSync(join(place.dir, "credentials.json")).mode & 0o777).toBe(0o600);

  process.kill(status.pid, "SIGKILL");
  await using second = await leaseSandbox(place);
  expect(second.secret).toBe(first.secret);
  expect(isAlive(leftover)).toBe(false);
  const booted = await reach({ call: callerFor(second) }, server.id, "running");
  expect(await output(booted, "cat kept")).toBe("memory");

  const [daemon, running] = [(await sandboxStatus(place)).pid, await detach(booted)];
  expect(await stopSandbox(place)).toBe(true);
  expect([daemon, running].map(isAlive)).toEqual([false, false]);
  expect(await sandboxStatus(place)).toMatchObject({ running: false, servers: [{ id: server.id, status: "stopped" }] });
});

test("a stop also ends what a killed daemon left", async () => {
  const place = somewhere();
  const leftover = await detach(await createServer({ call: callerFor(await startSandbox(place)) }));
  const { pid } = await sandboxStatus(place);
  process.kill(pid, "SIGKILL");
  await expect.poll(() => isAlive(pid), PATIENTLY).toBe(false);
  expect(isAlive(leftover)).toBe(true);
  expect(await stopSandbox(place)).toBe(false);
  expect(isAlive(leftover)).toBe(false);
});

test("one that was started has the published limits, and stays until its folder is removed", async () => {
  const place = somewhere({ CREEL_SANDBOX_LIMITS: undefined });
  const call = callerFor(await startSandbox(place));
  await (await leaseSandbox(place))[Symbol.asyncDispose]();
  expect((await call("GET", "/servers")).headers["x-ratelimit-remaining"]).toBe("99");
  const { pid } = await sandboxStatus(place);
  rmSync(place.dir, { recursive: true });
  await expect.poll(() => isAlive(pid), PATIENTLY).toBe(false);
});

test.for([
  ['{"format":2}', "newer_format"],
  ['{"format":1,"serv', "sandbox_damaged"],
])("the state %s is refused and left alone", async ([content, code]) => {
  const place = somewhere();
  mkdirSync(place.dir, { recursive: true });
  writeFileSync(join(place.dir, "state.json"), content);
  await expect(leaseSandbox(place)).rejects.toMatchObject({ code, message: expect.stringContaining("state.json") });
  expect(readFileSync(join(place.dir, "state.json"), "utf8")).toBe(content);
});

test("another system gets a clear error", async () => {
  const place = somewhere();
  using _platform = vi.spyOn(process, "platform", "get").mockReturnValue("darwin");
  await expect(leaseSandbox(place)).rejects.toThrow("The sandbox needs Linux, and this is darwin.");
});
