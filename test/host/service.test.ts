import { execFileSync } from "node:child_process";
import { appendFileSync, readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { commandLine } from "../../src/host/shell.ts";
import { DISABLE_SERVICE, START_SERVICE, STOP_SERVICE } from "../../src/host/user/supervisor.ts";
import { GATEWAY_TOKEN } from "../../src/openclaw/gateway.ts";
import { Secret } from "../../src/support/secret.ts";
import { tempDir, writeFiles } from "../support/temp.ts";
import {
  bringUp,
  eventually,
  install,
  preparedHost,
  releaseOf,
  SECRETS,
  SETUP,
  signal,
  skill,
  untilReady,
} from "./fixtures.ts";

const PLUGIN = {
  "p/package.json": '{ "name": "p", "type": "module", "openclaw": { "extensions": ["./index.js"] } }',
  "p/openclaw.plugin.json": '{ "id": "p", "configSchema": { "type": "object" } }',
  "p/late.js": "export const facts = () => ({ pid: process.pid, env: process.env });",
  "p/index.js": `export default { id: "p", register(api) {
    const handler = async (_, response) => !!response.end(JSON.stringify((await import("./late.js")).facts()));
    api.registerHttpRoute({ path: "/facts", auth: "gateway", handler });
  } };`,
};
const withPlugin = (files = {}) => releaseOf({ ...PLUGIN, ...files }, { plugins: ["./p"] });
const facts = async (host) => JSON.parse((await host.gateway.get("/facts", signal)).body);

test("the gateway comes back after a crash and after a reboot, and never holds the lock", async () => {
  const { host, sandbox, id, connect } = await preparedHost();
  const lock = await host.lock("one", signal);
  await bringUp(host, await withPlugin());
  await lock[Symbol.asyncDispose]();
  expect(await host.lock("two", signal)).toHaveProperty("lost");

  const { pid } = await facts(host);
  // As if the kernel's count of its kills for lack of memory had risen by one.
  await host.run('cd "$CREEL_HOME/run"; echo $(($(cat oom-kills) - 1)) > oom-kills', signal);
  expect((await host.faults(signal)).outOfMemoryAt).toBeUndefined();
  process.kill(pid, "SIGKILL");
  await eventually(async () => (await host.service.tail(5, signal)).join().includes("exited with code 137"));
  expect((await host.faults(signal)).outOfMemoryAt).toBeDefined();
  await untilReady(host);
  expect((await facts(host)).pid).not.toBe(pid);

  await sandbox.call("POST", `/servers/${id}/reboot`);
  await sandbox.idle();
  await using again = await connect();
  await eventually(async () => (await again.gateway.readiness(signal)).ready);
});

test("a gateway whose supervisor was killed still counts as running, and can be stopped", async () => {
  const { host, home } = await preparedHost();
  await bringUp(host, await releaseOf());
  process.kill(Number(readFileSync(join(home, "supervisor/pid"), "utf8")), "SIGKILL");
  expect(await host.service.status(signal)).toBe("running");
  await host.service.stop(signal);
  expect((await host.gateway.readiness(signal)).ready).toBe(false);
});

test("a gateway that computes is busy, and one that SIGSTOP halted still stops gracefully", async () => {
  const { host } = await preparedHost();
  const spin = "export const facts = () => (setTimeout(() => { for (;;); }, 100), { pid: process.pid });";
  await bringUp(host, await withPlugin({ "p/late.js": spin }));
  const { pid } = await facts(host);
  await eventually(async () => (await host.inspect(signal)).process.busy);
  await host.service.kill(signal);

  await host.service.start(signal);
  await untilReady(host);
  const { output } = await host.run(`node -p 'require(process.env.CREEL_HOME + "/launched.json").pid'`, signal);
  expect(Number(output)).not.toBe(pid);
  process.kill(Number(output), "SIGSTOP");
  await host.service.stop(signal);
  expect((await host.service.tail(5, signal)).join()).toContain("received SIGTERM");
});

test("a config that OpenClaw refuses ends as failed, until the next start", async () => {
  const { host } = await preparedHost();
  await expect(bringUp(host, await releaseOf({ "openclaw.json": '{ "nope": 1 }' }))).rejects.toThrow("nope");
  expect(await host.service.status(signal)).toBe("failed");
  await bringUp(host, await releaseOf());
  expect(await host.service.status(signal)).toBe("running");
});

test("exit code 78 is retried when OpenClaw only missed a deadline", async () => {
  const { host, home } = await preparedHost();
  const gateway = "[ -e tried ] && echo bad config || echo state lease heartbeat did not become ready";
  writeFileSync(join(home, "bin/gateway"), `#!/bin/sh\nexec >> logs/gateway.log\n${gateway}\n: > tried\nexit 78\n`);
  await host.service.start(signal);
  await eventually(async () => (await host.service.status(signal)) === "failed");
  expect(await host.service.tail(2, signal)).toEqual([expect.stringContaining("started again"), "bad config"]);
});

test("plugins outlive their release's folder, and the environment has only the secrets that need it", async () => {
  const { host, home } = await preparedHost();
  const [first, second] = [await withPlugin(), await withPlugin(skill("more"))];
  Object.assign(first.manifest, { secrets: ["BOT", "MODEL_KEY"], reloadableSecrets: ["MODEL_KEY"] });
  await install(host, first);
  const more = { MODEL_KEY: new Secret("model-key"), BOT: new Secret("bot-key"), RETIRED: new Secret("retired-key") };
  await host.writeSecrets({ ...SECRETS, ...more }, signal);
  await host.service.start(signal);
  await untilReady(host);
  await install(host, second, first);
  await host.releases.remove([first.manifest.id], signal);

  const { env } = await facts(host);
  expect(env).toMatchObject({ BOT: "bot-key", OPENCLAW_SUPERVISOR_MODE: "external", OPENCLAW_NO_AUTO_UPDATE: "1" });
  expect([env.MODEL_KEY, env.RETIRED, env[GATEWAY_TOKEN]]).toEqual([undefined, undefined, undefined]);
  expect(statSync(join(home, "secrets.json")).mode & 0o777).toBe(0o600);
});

test("the exposure is reported as launched, not as prepared", async () => {
  const { host } = await preparedHost();
  const exposure = { address: "127.0.0.1", trustedProxies: ["127.0.0.2"] };
  await bringUp(host, await releaseOf(), { ...SETUP, exposure });
  await host.prepare(SETUP, signal);
  expect((await host.inspect(signal)).launched.exposure).toEqual(exposure);
});

test("the log is bounded, followed and redacted, also of secrets that only the host knew", async () => {
  const { host, home, connect } = await preparedHost();
  const log = join(home, "logs/gateway.log");
  writeFileSync(log, "old line\n".repeat(2_000_000));
  await bringUp(host, await releaseOf());
  await eventually(() => statSync(log).size < 100_000);

  writeFileSync(join(home, "secrets.json"), '{ "KEY": "known-only-to-the-host" }');
  await using fresh = await connect();
  const stop = new AbortController();
  appendFileSync(log, "key known-only-to-the-host\n");
  const seen = [];
  for await (const line of fresh.service.follow(1, stop.signal)) {
    if (seen.push(line) === 1) appendFileSync(log, "later\n");
    else stop.abort();
  }
  expect(seen).toEqual(["key [redacted]", "later"]);
  expect(await fresh.service.tail(2, signal)).toEqual(seen);
  expect((await fresh.run('cat "$CREEL_HOME/secrets.json"', signal)).output).toBe('{ "KEY": "[redacted]" }');
});

test("attach joins the streams, and without a command gives a shell with openclaw", async () => {
  const { host } = await preparedHost();
  await install(host, await releaseOf());
  const attach = async (command, input) => {
    const [stdout, stderr] = [new PassThrough(), new PassThrough()];
    const code = await host.attach(command, { stdin: Readable.from([input]), stdout, stderr }, signal);
    return [code, await text(stdout.end()), await text(stderr.end())];
  };
  expect(await attach("cat; echo oops >&2; exit 4", "in")).toEqual([4, "in", "oops\n"]);
  expect((await attach(undefined, "openclaw --version\n"))[1]).toContain("OpenClaw 2026.9.6");
});

test("a restore keeps the replaced state, and finishes after an interruption or on another host", async () => {
  const [{ host, home }, other] = [await preparedHost(), await preparedHost()];
  await bringUp(host, await releaseOf());
  writeFiles(home, { "state/workspace/note": "archived" });
  await host.archives.create("a", signal);
  writeFiles(home, { "state/workspace/note": "newer" });
  await expect(host.archives.restore("a", signal)).rejects.toMatchObject({ code: "service_running" });
  await host.service.stop(signal);

  renameSync(join(home, "state"), join(home, "set-aside/a.1"));
  const { setAside } = await host.archives.restore("a", signal);
  const note = (state) => readFileSync(join(state, "workspace/note"), "utf8");
  expect([note(setAside), note(join(home, "state"))]).toEqual(["newer", "archived"]);

  const content = await buffer(await host.archives.read("a", signal));
  await install(other.host, await releaseOf(skill("more")));
  await other.host.archives.write("short", Readable.from([content.subarray(0, -20)]), signal);
  await expect(other.host.archives.restore("short", signal)).rejects.toThrow("could not restore");
  expect(readdirSync(join(other.home, "set-aside"))).toEqual([]);
  await other.host.archives.write("a", Readable.from([content]), signal);
  await other.host.archives.restore("a", signal);
  expect(note(join(other.home, "state"))).toBe("archived");
  expect(readdirSync(join(other.home, "state/skills"))).toEqual(["greet", "more"]);
});

test("a transfer that is cut short fails in both directions", async () => {
  const { host, home, sandbox } = await preparedHost();
  async function* broken() {
    yield "half";
    throw new Error("The source broke.");
  }
  await expect(host.archives.write("a", Readable.from(broken()), signal)).rejects.toThrow("The source broke.");
  expect(readdirSync(join(home, "archives"))).toEqual([]);

  writeFiles(home, { "archives/big.tar.gz": Buffer.alloc(30_000_000) });
  const stream = await host.archives.read("big", signal);
  stream.once("data", () => sandbox.dropSsh());
  await expect(buffer(stream)).rejects.toMatchObject({ code: "host_unreachable" });
});

test("without a boot folder, a start adds one line to the user's crontab, and disabling takes only that away", () => {
  const home = tempDir({ "creel/bin/gateway": "", table: "0 3 * * * their own\n" });
  const fake = '#!/bin/sh\nif [ "$1" = -l ]; then cat ~/table; else cat > ~/next; mv ~/next ~/table; fi\n';
  writeFileSync(join(home, "crontab"), fake, { mode: 0o755 });
  const options = { cwd: join(home, "creel"), env: { HOME: home, PATH: `${home}:${process.env.PATH}` } };
  const after = (...scripts) => {
    for (const script of scripts) execFileSync("sh", ["-c", commandLine(script)], options);
    return readFileSync(join(home, "table"), "utf8");
  };
  expect(after(START_SERVICE, START_SERVICE, STOP_SERVICE)).toMatch(/^0 3 .*\n@reboot .*\n$/);
  expect(after(DISABLE_SERVICE, DISABLE_SERVICE)).toBe("0 3 * * * their own\n");
});
