import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { createServer as createHttpServer } from "node:http";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { RELEASE_FORMAT } from "../../src/host/release.ts";
import { setupDigest } from "../../src/host/setup.ts";
import { Secret } from "../../src/support/secret.ts";
import { testSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { writeFiles } from "../support/temp.ts";
import { eventually, preparedHost, SETUP, sandboxServer, signal } from "./fixtures.ts";

const newServer = async () => sandboxServer(await testSandbox({ cacheDir: standinCache() }));

test("a folder that is not Creel's is left alone", async () => {
  const { connect, home } = await newServer();
  writeFiles(home, { ".git/HEAD": "mine" });
  await using host = await connect();
  await expect(host.prepare(SETUP, signal)).rejects.toMatchObject({ code: "foreign_install" });
  expect(readdirSync(home)).toEqual([".git"]);
});

test("so is whatever already holds the gateway's port", async () => {
  const { connect, home, machine } = await newServer();
  const listener = createServer((socket) => socket.destroy());
  onTestFinished(() => void listener.close());
  await once(listener.listen(machine.ports.gateway, "127.0.0.1"), "listening");
  await using host = await connect();
  await expect(host.prepare(SETUP, signal)).rejects.toThrow("listens on port 18789");
  expect(existsSync(home)).toBe(false);
});

test("a failed setup command shows its last lines, redacted, and leaves the host unprepared", async () => {
  const { host, machine } = await preparedHost();
  await host.writeSecrets({ KEY: new Secret("a-setup-secret") }, signal);
  const commands = ['echo "it\'s" > ran', "seq 100; cat creel/secrets.json; exit 7"];
  const { message } = await host.prepare({ ...SETUP, commands }, signal).catch((error) => error);
  expect(message).toMatch(/^acme-1 could not run the setup command .*\(exit 7\)\.\n {2}87\n.*"\[redacted\]"\}$/s);
  expect(readFileSync(join(machine.disk.home, "ran"), "utf8")).toBe("it's\n");
  expect((await host.inspect(signal)).setup).toBeUndefined();
});

test("a setup command that is killed is put down to memory", async () => {
  const { host } = await preparedHost();
  await expect(host.prepare({ ...SETUP, commands: ["kill -KILL $$"] }, signal)).rejects.toMatchObject({
    code: "out_of_memory",
    message: expect.stringContaining("ran out of memory"),
  });
});

test("npm installs from fleet.yaml's registry, else from the host's, and a failure names it", async () => {
  const asked = [];
  const registry = createHttpServer(({ url }, reply) => reply.writeHead(404).end(asked.push(url) && "{}"));
  onTestFinished(() => void registry.close());
  await once(registry.listen(0, "127.0.0.1"), "listening");
  const address = `127.0.0.1:${registry.address().port}`;
  const { host } = await preparedHost({ env: { npm_config_registry: `http://me:hunter22@${address}/own/` } });

  for (const [declared, path] of [
    [`http://${address}/declared/`, "/declared/"],
    [undefined, "/own/"],
  ]) {
    const error = await host.prepare({ ...SETUP, openclaw: "2026.1.1", registry: declared }, signal).catch((e) => e);
    expect(asked.at(-1)).toBe(`${path}openclaw`);
    expect(error.message).toContain(`The npm registry that it tried is http://${address}${path}`);
    expect(error.message).not.toContain("hunter22");
    expect(error.hint).toContain("npmRegistry");
  }
});

test("a host that the first release prepared is up to date until fleet.yaml names a registry", () => {
  const setup = { ...SETUP, commands: ["apt-get install -y jq"] };
  expect(setupDigest(setup)).toBe("f897a07015888786");
  expect(setupDigest({ ...setup, registry: "https://npm.example/" })).not.toBe(setupDigest(setup));
});

test.each([
  ["creel-format", "2", "newer_format"],
  ["record.json", '{ "format": 2 }', "newer_format"],
  ["current/release.json", `{ "format": ${RELEASE_FORMAT + 1} }`, "newer_format"],
  ["record.json", "{", "record_damaged"],
])("%s holding %s is refused", async (file, content, code) => {
  const { host, home } = await preparedHost();
  writeFiles(home, { [file]: content });
  await expect(host.inspect(signal)).rejects.toMatchObject({ code });
});

/** A host whose `sleep` ends when the test says so, and not after a minute. */
async function impatientHost() {
  const prepared = await preparedHost();
  const { home } = prepared.machine.disk;
  const sleep = '#!/bin/sh\necho >> "$HOME/waits"; until rm "$HOME/silent" 2> /dev/null; do /bin/sleep 0.05; done\n';
  writeFiles(home, { "creel/node/bin/sleep": sleep, waits: "" });
  await prepared.host.run("chmod +x creel/node/bin/sleep", signal);
  const beats = [];
  const holder = await prepared.connect({ clock: { sleep: () => new Promise((beat) => beats.push(beat)) } });
  const untilWait = (nth) => eventually(() => readFileSync(join(home, "waits")).length === nth);
  return { ...prepared, holder, beats, untilWait, fallSilent: () => writeFiles(home, { silent: "" }) };
}

test("heartbeats keep the lock, and a holder that falls silent loses it", async () => {
  const { host, holder, beats, untilWait, fallSilent } = await impatientHost();
  await using _holder = holder;
  const lock = await holder.lock("one", signal);
  await untilWait(1);
  beats.shift()();
  await untilWait(2);
  expect(await host.lock("two", signal)).toEqual({ heldBy: "one" });
  fallSilent();
  await eventually(() => lock.lost.aborted);
  expect(lock.lost.reason.code).toBe("lock_lost");
  expect(await host.lock("two", signal)).toHaveProperty("lost");
});

test("a script that is stuck keeps the lock for longer, but not for good", async () => {
  const { host, holder, home, untilWait, fallSilent } = await impatientHost();
  await using _holder = holder;
  const lock = await holder.lock("one", signal);
  await untilWait(1);
  execFileSync("mkfifo", [join(home, "launched.json")]);
  const stuck = holder.inspect(signal).catch((error) => error);
  // Opening it succeeds once the inspection reads it.
  await using _writer = await open(join(home, "launched.json"), "w");
  for (const next of [2, 3]) {
    fallSilent();
    await untilWait(next);
    expect(await host.lock("two", signal)).toEqual({ heldBy: "one" });
  }
  fallSilent();
  await eventually(() => lock.lost.aborted);
  expect(await stuck).toMatchObject({ code: "host_command_failed" });
  expect(await host.lock("two", signal)).toHaveProperty("lost");
});

test("a host that only has a new address is not set up again, and any other change sets it up", async () => {
  const { host, machine, home } = await preparedHost();
  const change = async (setup) => {
    await host.prepare({ ...setup, replaces: (await host.inspect(signal)).setup }, signal);
    expect((await host.inspect(signal)).setup).toBe(setupDigest(setup));
    expect(JSON.parse(readFileSync(join(home, "host.json"), "utf8")).exposure).toEqual(setup.exposure);
    return readFileSync(join(machine.disk.home, "runs"), "utf8");
  };
  const at = (address, command = "printf a >> runs") => ({
    ...SETUP,
    commands: [command],
    exposure: { address, trustedProxies: ["10.0.0.2"] },
  });
  expect(await change(at("10.0.0.5"))).toBe("a");
  expect(await change(at("10.0.0.6"))).toBe("a");
  expect(await change(at("10.0.0.7", "printf b >> runs"))).toBe("ab");
  writeFiles(home, { "host.json": "damaged" });
  expect(await change(at("10.0.0.8", "printf b >> runs"))).toBe("abb");
});
