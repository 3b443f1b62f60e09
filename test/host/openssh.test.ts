import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { promisify } from "node:util";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openSshAccess } from "../../src/access/openssh.ts";
import { askSecret } from "../../src/cli/passphrase.ts";
import { openWorld } from "../../src/context/open-world.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { fleetConfig } from "../support/config.ts";
import { ME, OPENSSH, sshAgent, sshd, writeKey } from "../support/openssh.ts";
import { lacks } from "../support/requires.ts";
import { tempDir, writeFiles } from "../support/temp.ts";

const { signal } = new AbortController();
const key = generateKeyPair();
const KEY = key.privateKey.reveal();
const strangers = (length) => Array.from({ length }, () => generateKeyPair().privateKey.reveal());
const eventually = (check) => vi.waitFor(check, 30_000);

/** A home with these files in its `.ssh`. */
function homeWith(files) {
  const home = tempDir();
  writeFiles(join(home, ".ssh"), files);
  for (const name of Object.keys(files)) chmodSync(join(home, ".ssh", name), 0o600);
  return home;
}

/** What stands for every host's gateway: it says hello. */
async function greeter() {
  const server = createServer((socket) => socket.on("error", () => {}).end("hello")).listen(0, "127.0.0.1");
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return server.address().port;
}

async function worldOf(hosts, HOME, { env = {}, provider = {}, askSecret = undefined } = {}) {
  const gatewayPort = await greeter();
  const listed = hosts.map((host) => ({ ...(typeof host === "string" ? { address: host } : host), gatewayPort }));
  const settings = { provider: { type: "ssh", ...provider }, pools: { web: { hosts: listed } } };
  const source = { config: fleetConfig(settings, { dir: tempDir() }), env: { HOME, ...env } };
  const warnings = [];
  const world = await openWorld(source, { signal, askSecret, onProgress: ({ text }) => warnings.push(text) });
  onTestFinished(() => world[Symbol.asyncDispose]());
  const servers = await world.provider.servers(signal);
  const open = (server) => world.connections.open({ name: server.name, server }, signal);
  const greeting = async (server) => String(await once(await (await open(server)).tunnel(signal), "data"));
  const greetings = () => Promise.all(servers.map((server) => greeting(server).catch((error) => error.message)));
  return { world, servers, warnings, open, greetings };
}

const block = (name, { port }, more = "") => `Host ${name}\n HostName 127.0.0.1\n Port ${port}\n${more}\n`;
const direct = ({ port }) => ({ address: "127.0.0.1", port, user: ME });

describe.skipIf(lacks(...OPENSSH))("with OpenSSH's own programs", () => {
  test("24 hosts behind a default jump host answer five times running, over one connection to it", async () => {
    const [jump, ...inner] = await Promise.all([0, 1, 2].map(() => sshd([key.publicKey])));
    const names = Array.from({ length: 24 }, (_, n) => `web-${n}-${n % 2}`);
    const config =
      block("bastion", jump) + inner.map((one, n) => block(`web-*-${n}`, one, "ProxyJump bastion")).join("");
    const known_hosts = [jump, ...inner].map(({ known }) => known).join("");
    const { world, servers, greetings } = await worldOf(names, homeWith({ config, known_hosts, id_ed25519: KEY }));
    for (let round = 1; round <= 5; round++) {
      expect(await greetings()).toEqual(names.map(() => "hello"));
      await eventually(() => expect(jump.count(/Accepted publickey/)).toBe(round));
      await Promise.all(servers.map((server) => world.connections.close(server)));
    }
  });

  test("a host that is closed or down leaves the others behind its jump host connected", async () => {
    const [jump, a, b] = await Promise.all([0, 1, 2].map(() => sshd([key.publicKey])));
    const hosts = [a, b, { port: 1 }].map((host) => ({ ...direct(host), jump: direct(jump) }));
    const home = homeWith({ known_hosts: jump.known + a.known + b.known, id_ed25519: KEY });
    const { world, servers, greetings } = await worldOf(hosts, home);
    const expected = ["hello", "hello", expect.stringMatching(/^acme-web-3 .* its jump host could not connect/)];
    expect(await greetings()).toEqual(expected);
    await world.connections.close(servers[0]);
    expect(await greetings()).toEqual(expected);
    await eventually(() => expect([jump, a, b].map((one) => one.count(/Accepted/))).toEqual([1, 2, 1]));
  });

  test("a handshake that MaxStartups dropped is made again", async () => {
    const host = await sshd([key.publicKey], "MaxStartups 1");
    const { greetings } = await worldOf([direct(host)], homeWith({ known_hosts: host.known, id_ed25519: KEY }));
    const other = connect(host.port, "127.0.0.1");
    await once(other, "data");
    const answered = greetings();
    await eventually(() => expect(host.count(/MaxStartups/i)).toBeGreaterThan(0));
    other.destroy();
    expect(await answered).toEqual(["hello"]);
  });

  test("an alias is reached as ssh reaches it, by Creel and by the inventory's options", async () => {
    const [outerKey, innerKey] = [generateKeyPair(), generateKeyPair()];
    const [outer, inner, host] = await Promise.all([outerKey, innerKey, key].map(({ publicKey }) => sshd([publicKey])));
    const home = homeWith({
      config: "Include conf.d/*\nHost *\n IdentitiesOnly yes\n",
      "conf.d/work":
        block("outer", outer, "IdentityFile ~/.ssh/outer") +
        block("inner", { port: 1 }, 'IdentityFile "%d/.ssh/the inner key"') +
        block(
          "Desk* !Desk-old",
          host,
          `ProxyJump outer,${ME}@inner:${inner.port}\nIdentityFile ~/.ssh/%n\nHostKeyAlias desk`,
        ),
      outer: outerKey.privateKey.reveal(),
      "the inner key": innerKey.privateKey.reveal(),
      Desk1: KEY,
      known_hosts: `${outer.known}${inner.known}desk ${host.hostKey}\n`,
    });
    const { world, servers, warnings, greetings } = await worldOf(["Desk1"], home);
    expect([await greetings(), warnings]).toEqual([["hello"], []]);
    expect(await world.provider.diagnose(signal)).toMatchObject([{ level: "ok" }]);
    await (await world.vault()).key();

    const [{ options, target }] = (await openSshAccess(world, [{ name: "desk", server: servers[0] }])).values();
    // Every hop's `ssh` would read the real ~/.ssh/config.
    const ssh = execFileSync("sh", ["-c", "command -v ssh"], { encoding: "utf8" }).trim();
    const bin = tempDir({ ssh: `#!/bin/sh\nexec ${ssh} -F /dev/null "$@"\n` });
    chmodSync(join(bin, "ssh"), 0o755);
    const command = `ssh ${options} -p ${target.port} -l ${target.user} -W 127.0.0.1:${target.gatewayPort} ${target.address}`;
    const running = promisify(execFile)("sh", ["-c", command], { env: { PATH: `${bin}:${process.env.PATH}` } });
    running.child.stdin.end();
    expect((await running).stdout).toBe("hello");
  });

  describe("fleet.yaml and the SSH config", () => {
    const [one, other] = [generateKeyPair().publicKey, generateKeyPair().publicKey];
    const ALIAS = "Host a\n HostName 192.0.2.1\n Port 2200\n User ops\n ProxyJump hop@192.0.2.9\n";
    const MOVED = "Host a\n HostName 192.0.2.1\n";
    const AS_WRITTEN = { address: "a", port: 22, user: "root", privilege: "root", jump: undefined };

    test.each([
      [
        "an alias",
        "a",
        ALIAS,
        "",
        { address: "192.0.2.1", port: 2200, user: "ops", privilege: "sudo", jump: { user: "hop" } },
      ],
      ["an alias with no User", "a", MOVED, "", { user: ME }],
      ["Match", "a", "Match originalhost a\n HostName 192.0.2.1\n", "", { address: "192.0.2.1" }],
      [
        "what fleet.yaml says",
        { address: "a", port: 22, user: "me", sudo: false, jump: "b" },
        `${ALIAS}Host b\n HostName 192.0.2.2\n User gate\n`,
        "",
        { address: "192.0.2.1", port: 22, user: "me", privilege: "none", jump: { address: "192.0.2.2", user: "gate" } },
      ],
      ["a host's own User", "a", "Host a\n User ops\n", `a ${one}`, { address: "a", user: "ops" }],
      ["everyone's User", "a", "Host *\n User ops\n", `a ${one}`, AS_WRITTEN],
      ["another host's settings", "a", "Host b\n Port 1\n", "", AS_WRITTEN],
      ["another machine", "a", MOVED, `a ${one}\n192.0.2.1 ${other}`, AS_WRITTEN, /another machine than a:22/],
      ["an unknown machine", "a", MOVED, `a ${one}`, AS_WRITTEN, /192.0.2.1:22, whose host key is not on record/],
      ["an unknown jump host", "a", "Host a\n ProxyJump b\n", `a ${one}`, AS_WRITTEN, /b:22, whose host key/],
      ["the same machine", "a", MOVED, `a,192.0.2.1 ${one}`, { address: "192.0.2.1", user: "root" }, /same host key/],
      ["a fault", "a", "Hots a\n", "", AS_WRITTEN, /line 1: Bad configuration option: hots/],
      ["a loop", "a", "Host a\n ProxyJump b\nHost b\n ProxyJump a\n", "", AS_WRITTEN, /loop/],
      ["a ProxyCommand", "a", "Host a\n ProxyCommand false\n", "", AS_WRITTEN, /does not run a ProxyCommand/],
    ])("%s", async (_, host, config, known_hosts, expected, warning = undefined) => {
      const { servers, warnings } = await worldOf([host], homeWith({ config, known_hosts }));
      expect(servers[0].ssh).toMatchObject(expected);
      expect(warnings).toEqual(warning ? [expect.stringMatching(warning)] : []);
    });

    test("sshConfig: false leaves it unread", async () => {
      const { servers } = await worldOf(["a"], homeWith({ config: ALIAS }), { provider: { sshConfig: false } });
      expect(servers[0].ssh).toMatchObject(AS_WRITTEN);
    });

    test("its known_hosts files count, unless the fleet names its own", async () => {
      const home = homeWith({ config: "UserKnownHostsFile /nowhere/theirs\n", own: "" });
      const own = join(home, ".ssh/own");
      const filesWith = async (provider) => (await worldOf(["a"], home, { provider })).servers[0].ssh.trust.knownHosts;
      expect(await filesWith({})).toContain("/nowhere/theirs");
      expect(await filesWith({ knownHosts: own })).toEqual([own]);
    });
  });

  test("of an agent's many keys the named one goes first, and without a name the failure says why", async () => {
    const [host, SSH_AUTH_SOCK] = await Promise.all([sshd([key.publicKey]), sshAgent([...strangers(8), KEY])]);
    const greet = async (files, env) =>
      (await worldOf([direct(host)], homeWith({ known_hosts: host.known, ...files }), { env })).greetings();
    const named = { config: "IdentityFile ~/.ssh/work.pub\n", "work.pub": key.publicKey };
    expect(await greet(named, { SSH_AUTH_SOCK })).toEqual(["hello"]);
    expect(await greet({ ...named, config: `${named.config}IdentityAgent ${SSH_AUTH_SOCK}\n` }, {})).toEqual(["hello"]);
    expect(await greet({ "id_ed25519.pub": key.publicKey }, { SSH_AUTH_SOCK })).toEqual(["hello"]);
    expect(await greet({}, { SSH_AUTH_SOCK, CREEL_SSH_KEY: key.publicKey })).toEqual(["hello"]);
    expect(await greet({ config: "IdentitiesOnly yes\n" }, { SSH_AUTH_SOCK })).toEqual([
      expect.stringMatching(/refused/),
    ]);
    expect(await greet({}, { SSH_AUTH_SOCK })).toEqual([expect.stringMatching(/MaxAuthTries.* 9 keys/)]);
  });

  describe("a key with a passphrase", () => {
    function encrypted(text) {
      const file = writeKey(join(tempDir(), "key"), text);
      execFileSync("ssh-keygen", ["-q", "-p", "-a", "1", "-N", "open sesame", "-f", file]);
      return readFileSync(file, "utf8");
    }
    const typing = (...answers) => vi.fn(async () => answers.shift() ?? "");

    test("is used through the agent, asked for once if a host takes it, or refused by name", async () => {
      const [a, b, SSH_AUTH_SOCK] = await Promise.all([
        sshd([key.publicKey]),
        sshd([key.publicKey]),
        sshAgent([...strangers(6), KEY]),
      ]);
      const [locked, wrong] = [encrypted(KEY), encrypted(strangers(1)[0])];
      const home = homeWith({ known_hosts: a.known + b.known, id_ed25519: wrong, id_ecdsa: locked });
      const greet = async (options) => (await worldOf([direct(a), direct(b)], home, options)).greetings();

      const never = typing();
      expect(await greet({ env: { SSH_AUTH_SOCK }, askSecret: never })).toEqual(["hello", "hello"]);
      expect(await greet({ env: { SSH_AUTH_SOCK, CREEL_SSH_KEY: locked }, askSecret: never })).toEqual([
        "hello",
        "hello",
      ]);
      expect(never).not.toHaveBeenCalled();

      const twice = typing("a slip", "open sesame");
      expect(await greet({ askSecret: twice })).toEqual(["hello", "hello"]);
      const question = `Passphrase for ${home}/.ssh/id_ecdsa: `;
      expect(twice.mock.calls.flat()).toEqual([question, `That was wrong. ${question}`]);
      expect(await greet({ env: { CREEL_SSH_KEY: locked }, askSecret: typing("open sesame") })).toEqual([
        "hello",
        "hello",
      ]);

      const declines = typing();
      expect((await greet({ askSecret: declines }))[1]).toMatch(/id_ecdsa has a passphrase/);
      expect(declines).toHaveBeenCalledOnce();
      expect((await greet({}))[0]).toMatch(/has a passphrase, and ssh-agent does not hold it/);
    });

    test("may be in the old PEM format, which hides its public half", async () => {
      const file = join(tempDir(), "key");
      execFileSync("ssh-keygen", ["-q", "-t", "ecdsa", "-m", "PEM", "-N", "open sesame", "-f", file]);
      const host = await sshd([readFileSync(`${file}.pub`, "utf8")]);
      const home = homeWith({ known_hosts: host.known, id_ed25519: KEY, id_ecdsa: readFileSync(file, "utf8") });
      const { greetings } = await worldOf([direct(host)], home, { askSecret: typing("open sesame") });
      expect(await greetings()).toEqual(["hello"]);
    });
  });
});

test.each([
  ["sesamx\x7fe\r", "sesame"],
  ["ses\x03", ""],
  ["\x04", ""],
])("a passphrase typed as %j is read with the echo off", async (typed, answer) => {
  const [stdin, stderr] = [Object.assign(new PassThrough(), { setRawMode: vi.fn() }), new PassThrough()];
  const asked = askSecret({ stdin, stderr, signal }, "Passphrase: ");
  stdin.write(typed);
  expect([await asked, String(stderr.read())]).toEqual([answer, "Passphrase: \n"]);
  expect(stdin.setRawMode.mock.calls.flat()).toEqual([true, false]);
});
