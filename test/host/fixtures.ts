import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Readable } from "node:stream";
import { onTestFinished } from "vitest";
import { sshConnector } from "../../src/host/connect.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { loadLogin } from "../../src/host/login.ts";
import { releaseFrom } from "../../src/host/release.ts";
import { Dialer } from "../../src/host/ssh/dialer.ts";
import { GATEWAY_PORT, GATEWAY_TOKEN } from "../../src/openclaw/gateway.ts";
import { buildRelease } from "../../src/release/build/release.ts";
import { MINUTE, poll, systemClock } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { fleetConfig } from "../support/config.ts";
import { testSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { writeFiles } from "../support/temp.ts";

export const signal = new AbortController().signal;
export const SETUP = { openclaw: "2026.9.6", exposure: undefined, owned: true, commands: [] };
export const SECRETS = { [GATEWAY_TOKEN]: new Secret("token-of-the-host-tests") };

export const skill = (name) => ({
  [`skills/${name}/SKILL.md`]: `---\nname: ${name}\ndescription: A test.\n---\nHi.\n`,
});

/** A release built from these files and fleet settings, held in memory. Files ending in .sh are executable. */
export async function releaseOf(files = {}, openclaw = {}) {
  const dir = mkdtempSync(join(tmpdir(), "creel-"));
  try {
    writeFiles(dir, { ...skill("greet"), ...files });
    for (const path of Object.keys(files)) if (path.endsWith(".sh")) chmodSync(join(dir, path), 0o755);
    const config = "openclaw.json" in files ? { config: "./openclaw.json" } : {};
    const settings = { skills: "./skills", openclaw: { version: SETUP.openclaw, ...config, ...openclaw } };
    const { manifest, read } = (await buildRelease(fleetConfig(settings, { dir }).pools[0])).release;
    const contents = new Map();
    for (const path of Object.keys(manifest.files)) contents.set(path, await read(path));
    return releaseFrom(manifest, (path) => Readable.from([contents.get(path)]));
  } finally {
    rmSync(dir, { recursive: true });
  }
}

export function loginWith(key) {
  return loadLogin({ env: { CREEL_SSH_KEY: key.privateKey.reveal() }, stateDir: "unused", generate: false });
}

/** A new server in the sandbox. `connect` takes changes to the target, and another login or clock. */
export async function sandboxServer(sandbox, loginKey = generateKeyPair()) {
  const hostKey = generateKeyPair();
  const user_data = `#cloud-config\n${JSON.stringify({ ssh_keys: { ed25519_private: hostKey.privateKey.reveal() } })}`;
  const spec = { name: "acme-1", plan: "vps-2c-4gb", region: "tokyo", image: "debian-12" };
  const { body } = await sandbox.call("POST", "/servers", { ...spec, user_data, ssh_keys: [loginKey.publicKey] });
  await sandbox.idle();
  const machine = sandbox.machine(body.server.id);
  const endpoint = { address: "127.0.0.1", port: machine.ports.ssh, user: "agent" };
  const target = { ...endpoint, privilege: "none", trust: { keys: [hostKey.publicKey] }, gatewayPort: GATEWAY_PORT };
  const own = await loginWith(loginKey);
  return {
    id: body.server.id,
    machine,
    endpoint,
    hostKey: hostKey.publicKey,
    home: join(machine.disk.home, "creel"),
    open: () => new Dialer(own).open("acme-1", target, target.trust, signal),
    connectWith: async (key) =>
      sshConnector({ login: await loginWith(key), clock: systemClock })("acme-1", target, signal),
    connect: ({ login = own, clock = systemClock, ...changes } = {}) =>
      sshConnector({ login, clock })("acme-1", { ...target, ...changes }, signal),
  };
}

/** A connected and prepared host in a sandbox of its own, with the stand-in gateway, for the running test. */
export async function preparedHost(options = {}) {
  const cacheDir = standinCache();
  const sandbox = await testSandbox({ cacheDir, ...options });
  const server = await sandboxServer(sandbox);
  const host = await server.connect();
  onTestFinished(() => host[Symbol.asyncDispose]());
  await host.prepare(SETUP, signal);
  return { ...server, host, sandbox, cacheDir };
}

export async function eventually(probe) {
  const found = await poll({ clock: systemClock, signal, every: 50, timeout: 5 * MINUTE }, async () => probe());
  if (!found) throw new Error(`This never came true: ${probe}`);
  return found;
}

export async function untilReady(host) {
  await eventually(async () => {
    if ((await host.gateway.readiness(signal)).ready) return true;
    if ((await host.service.status(signal)) === "running") return false;
    throw new Error(`The gateway ended:\n${(await host.service.tail(20, signal)).join("\n")}`);
  });
}

export async function install(host, release, base = undefined) {
  await host.releases.upload(release, base?.manifest, signal);
  await host.releases.activate(release.manifest.id, signal);
}

/** Takes a new host to a ready gateway. */
export async function bringUp(host, release, setup = SETUP) {
  await host.prepare(setup, signal);
  await host.writeSecrets(SECRETS, signal);
  await install(host, release);
  await host.service.start(signal);
  await untilReady(host);
}
