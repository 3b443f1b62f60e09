import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer as listen } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { testSandbox } from "../support/sandbox.ts";
import { createServer, detach, hostKeyOf, isAlive, keyPair, login, open, output, PATIENTLY, run } from "./helpers.ts";

async function setUp(options) {
  const sandbox = await testSandbox(options);
  const server = await createServer(sandbox);
  return { sandbox, server, machine: sandbox.machine(server.id), client: await login(server) };
}

test("a command gets stdin, and gives both streams and its exit status", async () => {
  const { client } = await setUp();
  expect(await run(client, "cat; echo oops >&2; exit 7", "東京")).toMatchObject({
    stdout: "東京",
    stderr: "oops\n",
    code: 7,
  });
  expect(await run(client, "kill -TERM $$")).toMatchObject({ signal: "SIGTERM" });
});

test("megabytes pass in each direction, on both streams at once, and unread input does not block", async () => {
  const { client } = await setUp();
  const data = randomBytes(8 << 20);
  expect((await run(client, "sha256sum", data)).stdout).toContain(createHash("sha256").update(data).digest("hex"));
  const { stdout, stderr } = await run(client, "head -c 6000000 /dev/zero >&2 & head -c 6000000 /dev/zero; wait");
  expect([stdout.length, stderr.length]).toEqual([6e6, 6e6]);
  expect(await run(client, "exit 3", data)).toMatchObject({ code: 3 });
});

test("a slow reader gets all of stdout, and then all of stderr", async () => {
  const { client } = await setUp();
  const channel = await promisify(client.exec).call(client, "head -c 9000001 /dev/zero; head -c 9000001 /dev/zero >&2");
  // Each pause lets the SSH window fill up, so that both streams have to wait for it in turn.
  const slowly = async (stream) => {
    await once(stream, "readable");
    await setTimeout(1500);
    return (await text(stream)).length;
  };
  expect(await Promise.all([slowly(channel), slowly(channel.stderr)])).toEqual([9_000_001, 9_000_001]);
});

test("only the agent's authorised key logs in", async () => {
  const { server } = await setUp();
  for (const attempt of [
    { privateKey: keyPair().private },
    { privateKey: undefined, password: "x" },
    { username: "root" },
  ]) {
    await expect(login(server, attempt)).rejects.toThrow("authentication methods failed");
  }
});

test("commands run in HOME with Node 24 and npm's settings, and without the operator's secrets", async () => {
  const env = {
    RAKSMART_API_SECRET: "hush",
    npm_config__authToken: "hush",
    npm_config_registry: "http://127.0.0.1:9/",
  };
  const { sandbox, server, machine } = await setUp({ env, cacheDir: "/var/empty/cache" });
  const printed = await output(server, "env");
  expect(printed).not.toContain("hush");
  expect(printed.split("\n")).toEqual(
    expect.arrayContaining([
      `PWD=${machine.disk.home}`,
      `HOME=${machine.disk.home}`,
      "CREEL_RUNTIMES=/var/empty/cache/runtimes",
      `CREEL_OFFLINE_MODEL_URL=${sandbox.modelUrl}`,
    ]),
  );
  expect(await output(server, "node -v; npm config get registry")).toBe(`${process.version}\nhttp://127.0.0.1:9/`);
});

test("the host key is read anew for each connection", async () => {
  const { server, machine } = await setUp();
  const next = keyPair();
  writeFileSync(machine.disk.hostKey, next.private);
  expect(await hostKeyOf(server)).toBe(next.public.split(" ")[1]);
});

test.for([
  ["the channel closes", ({ channel }) => channel.close()],
  ["the client vanishes", ({ client }) => client.destroy()],
  ["the server drops the connection", ({ sandbox }) => sandbox.dropSsh()],
])("when %s, the foreground ends and a daemon lives on", async ([, cut]) => {
  const { sandbox, server, client } = await setUp();
  const daemon = await detach(server);
  const channel = await open(client, "exec", "trap '' HUP; sleep 600 & echo $!; wait");
  const foreground = Number(await once(channel, "data"));
  expect(isAlive(foreground)).toBe(true);
  cut({ sandbox, client, channel });
  await expect.poll(() => isAlive(foreground), PATIENTLY).toBe(false);
  expect(isAlive(daemon)).toBe(true);
});

test("connections that break in the middle of output leave the server serving", async () => {
  const { sandbox, server } = await setUp();
  for (const cut of [(client) => client.destroy(), (client) => client.end(), () => sandbox.dropSsh()]) {
    const client = await login(server, { algorithms: { compress: ["zlib@openssh.com", "none"] } });
    const channel = await open(client, "exec", "echo $$; while echo more; do :; done");
    const pid = Number.parseInt(await once(channel, "data"), 10);
    cut(client);
    await expect.poll(() => isAlive(pid), PATIENTLY).toBe(false);
  }
  expect(await output(server, "echo still here")).toBe("still here");
});

test("closing a channel gives the command's stdin its end", async () => {
  const { server, client } = await setUp();
  const channel = await open(client, "exec", "trap '' HUP; echo ready; cat; echo reached > eof");
  await once(channel, "data");
  channel.close();
  await expect.poll(() => output(server, "cat eof"), PATIENTLY).toBe("reached");
});

test("a command that has finished keeps what it left in the background", async () => {
  const { server } = await setUp();
  await output(server, "(until [ -e go ]; do sleep 0.05; done; echo alive > late) > /dev/null 2>&1 &");
  await output(server, "touch go");
  await expect.poll(() => output(server, "cat late"), PATIENTLY).toBe("alive");
});

test("a forward to 18789 reaches the server's own gateway port, and nothing but 127.0.0.1 is served", async () => {
  const { client, machine } = await setUp();
  await expect(open(client, "forwardOut", "127.0.0.1", 0, "127.0.0.1", 18789)).rejects.toThrow("open failure");
  const gateway = listen((socket) => socket.end(socket.remoteAddress)).listen(machine.ports.gateway, "127.0.0.1");
  onTestFinished(() => void gateway.close());
  await once(gateway, "listening");
  const channel = await open(client, "forwardOut", "127.0.0.1", 0, "localhost", 18789);
  expect(String(await once(channel, "data"))).toBe("127.0.0.1");
  await expect(open(client, "forwardOut", "127.0.0.1", 0, "127.0.0.9", 18789)).rejects.toThrow("open failure");
});

test("a remote forward gets a free port, and ends with its connection", async () => {
  const { client } = await setUp();
  client.on("tcp connection", (_, accept) => accept().end("from the client"));
  const port = await open(client, "forwardIn", "127.0.0.1", 0);
  expect(await text(connect(port, "127.0.0.1"))).toBe("from the client");
  await expect(open(client, "forwardIn", "127.0.0.9", 0)).rejects.toThrow("Unable to bind");
  client.end();
  await expect.poll(() => text(connect(port, "127.0.0.1")).catch(({ code }) => code), PATIENTLY).toBe("ECONNREFUSED");
});
