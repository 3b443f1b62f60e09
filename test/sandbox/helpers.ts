import { once } from "node:events";
import { readFileSync } from "node:fs";
import ssh2 from "ssh2";
import { expect, onTestFinished } from "vitest";

export const PATIENTLY = { timeout: 60_000, interval: 25 };
export const ORDER = { name: "one", region: "tokyo", plan: "vps-2c-4gb" };

export function keyPair() {
  for (;;) {
    const pair = ssh2.utils.generateKeyPairSync("ed25519");
    if (!(ssh2.utils.parseKey(pair.private) instanceof Error)) return pair;
  }
}

export const LOGIN = keyPair();

export async function reach({ call }, id, status) {
  const read = async () => (await call("GET", `/servers/${id}`)).body.server;
  await expect.poll(async () => (await read()).status, PATIENTLY).toBe(status);
  return read();
}

export async function createServer(cloud, fields = {}) {
  const { body } = await cloud.call("POST", "/servers", { ...ORDER, ssh_keys: [LOGIN.public], ...fields });
  return reach(cloud, body.server.id, "running");
}

export async function takeSnapshot(cloud, { id }, fields = {}) {
  const { body } = await cloud.call("POST", `/servers/${id}/snapshots`, { name: "copy", ...fields });
  await cloud.idle();
  return body.snapshot.id;
}

export async function login(server, options = {}) {
  const client = new ssh2.Client().on("error", () => {});
  onTestFinished(() => void client.destroy());
  const target = { host: server.ipv4, port: server.ssh_port, username: server.ssh_user };
  await once(client.connect({ ...target, privateKey: LOGIN.private, readyTimeout: 0, ...options }), "ready");
  return client;
}

export async function hostKeyOf(server) {
  const seen = [];
  await login(server, { hostVerifier: (key) => seen.push(key.toString("base64")) > 0 });
  return seen[0];
}

export function open(client, method, ...args) {
  return new Promise((resolve, reject) =>
    client[method](...args, (error, value) => (error ? reject(error) : resolve(value))),
  );
}

export function run(client, command, input = "") {
  return new Promise((resolve, reject) =>
    client.exec(command, (error, channel) => {
      if (error) return reject(error);
      const result = { stdout: "", stderr: "" };
      channel.on("data", (data) => (result.stdout += data)).stderr.on("data", (data) => (result.stderr += data));
      channel.on("close", (code, signal) => resolve({ ...result, code, signal })).end(input);
    }),
  );
}

export async function output(server, command) {
  return (await run(await login(server), command)).stdout.trim();
}

/** Starts a daemon on the server, and gives its process id. */
export async function detach(server, command = "exec sleep 600") {
  const script = `setsid sh -c 'echo $$; exec >/dev/null; ${command}' </dev/null 2>/dev/null &`;
  return Number(await output(server, `(${script}) | cat`));
}

export function isAlive(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}
