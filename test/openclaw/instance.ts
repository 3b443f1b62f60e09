import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Duplex } from "node:stream";
import { z } from "zod";
import { writeStamp } from "../../src/launcher/stamp.ts";
import { openGateway } from "../../src/openclaw/client.ts";
import { withRpc } from "../../src/openclaw/wire/rpc.ts";
import { buildRelease } from "../../src/release/build/release.ts";
import { MINUTE, poll, systemClock } from "../../src/support/clock.ts";
import { Secret } from "../../src/support/secret.ts";
import { freePort } from "../support/port.ts";
import { poolIn } from "../support/release.ts";
import { BOT_TOKEN } from "../support/telegram.ts";
import { writeFiles } from "../support/temp.ts";

export const signal = new AbortController().signal;

/** Like an SSH port forward, the stream that this gives is no net.Socket. */
export function dialler(port) {
  return async () => {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect");
    const stream = new Duplex({
      read: () => socket.resume(),
      write: (chunk, _, done) => socket.write(chunk, done),
      destroy(error, done) {
        socket.destroy();
        done(error);
      },
    });
    socket.on("data", (chunk) => stream.push(chunk)).on("close", () => stream.push(null));
    socket.on("error", () => {});
    return stream;
  };
}

/** A host's home folder on this machine, whose gateway is started by a real release's own launcher. */
export async function localInstance(runtimes) {
  const home = mkdtempSync(join(tmpdir(), "creel-"));
  const port = await freePort();
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: home, CREEL_RUNTIMES: runtimes };
  const launcher = join(home, "current/launcher/launch.ts");
  const link = { name: "acme-1", dial: dialler(port), clock: systemClock };
  writeFiles(home, { "host.json": JSON.stringify({ gatewayPort: port }) });
  let child: ChildProcess | undefined;

  const instance = {
    home,
    url: `http://127.0.0.1:${port}`,
    token: undefined,
    log: "",
    exited: undefined,
    gateway: openGateway({ ...link, token: () => instance.token }),
    rpc: (method, params = {}) => withRpc(link, instance.token, signal, (call) => call(method, params, z.unknown())),
    openclaw: (...args) => spawnSync(process.execPath, [launcher, "openclaw", ...args], { env, encoding: "utf8" }),

    writeSecrets(token, modelKey, botToken = BOT_TOKEN) {
      const secrets = { OPENCLAW_GATEWAY_TOKEN: token, MODEL_KEY: modelKey, BOT_TOKEN: botToken };
      writeFileSync(join(home, "secrets.json"), JSON.stringify(secrets), { mode: 0o600 });
      instance.token = new Secret(token);
    },

    async activate({ config, files = {}, plugins = [], version = "2026.9.6" }) {
      const source = mkdtempSync(join(home, "source-"));
      writeFiles(source, { "openclaw.json": JSON.stringify(config), "skills/README.md": "", ...files });
      const { release } = await buildRelease(
        poolIn(source, {
          config: true,
          plugins: plugins.map((name) => join(source, name)),
          secrets: ["MODEL_KEY", "BOT_TOKEN"],
          version,
        }),
      );
      const folder = join(home, "releases", release.manifest.id);
      writeFiles(folder, { "release.json": JSON.stringify(release.manifest) });
      for (const path of Object.keys(release.manifest.files)) writeFiles(folder, { [path]: await release.read(path) });
      symlinkSync(folder, join(home, "next"));
      renameSync(join(home, "next"), join(home, "current"));
      writeStamp(home, release.manifest.id);
      return release.manifest.id;
    },

    launch() {
      child = spawn(process.execPath, [launcher, "gateway"], { env, stdio: ["ignore", "pipe", "pipe"] });
      for (const output of [child.stdout, child.stderr]) output.on("data", (chunk) => (instance.log += chunk));
      instance.exited = once(child, "exit").then(([code]) => code);
      return instance.exited;
    },

    async start() {
      instance.launch();
      await until(async () => child.exitCode !== null || (await instance.gateway.readiness(signal)).ready);
      if (child.exitCode !== null) throw new Error(`The gateway did not start.\n${instance.log}`);
    },

    stop() {
      child?.kill("SIGTERM");
      return instance.exited;
    },

    async remove() {
      await instance.stop();
      rmSync(home, { recursive: true, force: true, maxRetries: 5 });
    },
  };
  return instance;
}

export async function until(probe) {
  const found = await poll({ clock: systemClock, signal, every: 50, timeout: 5 * MINUTE }, probe);
  if (!found) throw new Error(`This never held: ${probe}`);
  return found;
}

export function modelConfig(baseUrl, cost = undefined) {
  const models = [{ id: "m", name: "Mock", contextWindow: 128_000, maxTokens: 4096, cost }];
  return {
    models: { providers: { mock: { baseUrl, api: "openai-completions", apiKey: "${MODEL_KEY}", models } } },
    agents: { defaults: { model: { primary: "mock/m" } } },
  };
}
