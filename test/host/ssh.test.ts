import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import ssh2 from "ssh2";
import { expect, onTestFinished, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { loadLogin } from "../../src/host/login.ts";
import { testSandbox } from "../support/sandbox.ts";
import { tempDir } from "../support/temp.ts";
import { eventually, loginWith, sandboxServer, signal } from "./fixtures.ts";

const entry = ({ endpoint, hostKey }) => `[127.0.0.1]:${endpoint.port} ${hostKey}\n`;
const knownHosts = (text) => ({ knownHosts: [join(tempDir(), "absent"), join(tempDir({ known: text }), "known")] });

test("each way to fail has its own code", async () => {
  const sandbox = await testSandbox();
  const server = await sandboxServer(sandbox);
  const stranger = generateKeyPair();
  const codeOf = (changes) => server.connect(changes).catch((error) => error.code);
  expect(await codeOf({ trust: { keys: [stranger.publicKey] } })).toBe("host_key_mismatch");
  expect(await codeOf({ trust: knownHosts("") })).toBe("host_key_mismatch");
  expect(await codeOf({ login: await loginWith(stranger) })).toBe("ssh_auth_failed");
  await sandbox.call("POST", `/servers/${server.id}/stop`);
  await sandbox.idle();
  expect(await codeOf({})).toBe("host_unreachable");
});

test("a jump host carries the connection, and must prove its key too", async () => {
  const sandbox = await testSandbox();
  const key = generateKeyPair();
  const [jump, server] = [await sandboxServer(sandbox, key), await sandboxServer(sandbox, key)];
  const through = (text) => server.connect({ jump: jump.endpoint, trust: knownHosts(text) });
  await expect(through(entry(server))).rejects.toThrow(/host key of acme-1's jump host/);

  await using host = await through(entry(jump) + entry(server));
  expect((await host.run("pwd", signal)).output).toBe(`${server.machine.disk.home}\n`);
  sandbox.dropSsh(jump.id);
  await eventually(() => host.closed.aborted);
});

test("an ssh-agent signs in", async () => {
  const key = generateKeyPair();
  const parsed = ssh2.utils.parseKey(key.privateKey.reveal());
  const HOME = tempDir();
  const agent = createServer((socket) => {
    const protocol = new ssh2.AgentProtocol(false);
    protocol.on("identities", (request) => protocol.getIdentitiesReply(request, [parsed]));
    protocol.on("sign", (request, _key, data) => protocol.signReply(request, parsed.sign(data)));
    socket.pipe(protocol).pipe(socket);
  });
  onTestFinished(() => void agent.close());
  await once(agent.listen(join(HOME, "agent")), "listening");

  const login = await loadLogin({ env: { HOME, SSH_AUTH_SOCK: join(HOME, "agent") }, stateDir: HOME, generate: false });
  expect(login).toMatchObject({ origin: "agent", publicKey: key.publicKey, materials: [] });
  await using host = await (await sandboxServer(await testSandbox(), key)).connect({ login });
  expect(await host.run("echo in; exit 3", signal)).toEqual({ exitCode: 3, output: "in\n" });
});

test("no more than eight commands run at once", async () => {
  await using host = await (await sandboxServer(await testSandbox())).connect();
  const command = "mkdir -p busy; touch busy/$$; sleep 0.3; ls busy | wc -l; rm busy/$$";
  const results = await Promise.all(Array.from({ length: 24 }, () => host.run(command, signal)));
  expect(Math.max(...results.map(({ output }) => Number(output)))).toBeLessThanOrEqual(8);
});

test("a running command ends with its signal or its connection", async () => {
  const sandbox = await testSandbox();
  await using host = await (await sandboxServer(sandbox)).connect();
  const succeeds = async (command) => (await host.run(command, signal)).exitCode === 0;
  const interrupt = new AbortController();
  const interrupted = host.run("echo $$ > one; exec sleep 600", interrupt.signal).catch((error) => error);
  const dropped = host.run("exec sleep 600", signal).catch((error) => error);
  await eventually(() => succeeds("test -s one"));

  interrupt.abort("Ctrl-C");
  expect(await interrupted).toBe("Ctrl-C");
  await eventually(() => succeeds("! grep -qs . /proc/$(cat one)/cmdline"));
  sandbox.dropSsh();
  expect(await dropped).toMatchObject({ code: "host_unreachable", message: expect.stringContaining("acme-1") });
});
