import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { stringify } from "yaml";
import { SIGNALS_PATH } from "../src/plugin/protocol.ts";
import { skill } from "../test/support/cli.ts";
import { freePort } from "../test/support/port.ts";
import { writeFiles } from "../test/support/temp.ts";
import { cpuShare } from "./cpu.ts";
import { atMost, built, scratch, timed } from "./kit.ts";
import { openSshHosts } from "./openssh.ts";

const HOSTS = 200;
const TICK = 5000;
const SETTLING = 20_000;
/** In this time every host is inspected at least once. */
const QUIET = 120_000;

/** Passes connections on to the one gateway, and counts the questions for its signals. */
async function countingRelay(gatewayPort) {
  const relay = { questions: 0, port: await freePort(), [Symbol.dispose]: () => server.close() };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: gatewayPort, host: "127.0.0.1", noDelay: true });
    near.on("data", (chunk) => chunk.includes(SIGNALS_PATH) && relay.questions++);
    near.on("error", () => far.destroy()).pipe(far);
    far.on("error", () => near.destroy()).pipe(near);
  });
  await once(server.listen(relay.port, "127.0.0.1"), "listening");
  return relay;
}

/** Gives every other host hard links to the first one's files. They share its supervisor's lock, and so its gateway. */
async function copyHome([first, ...others]) {
  const record = "creel/record.json";
  const original = JSON.parse(readFileSync(join(first.home, record), "utf8"));
  for (const [n, { home }] of others.entries()) {
    await timed(["cp", "-al", `${first.home}/.`, home]);
    rmSync(join(home, record));
    writeFileSync(join(home, record), JSON.stringify({ ...original, instance: `bench-web-${n + 2}` }));
  }
}

export async function measure() {
  await using parts = new AsyncDisposableStack();
  const folder = () => parts.use(scratch()).path;
  const [command, cwd] = [await built(folder()), folder()];
  const { hosts, keyFile, knownHosts } = parts.use(await openSshHosts(folder(), HOSTS));
  const declare = (chosen, gatewayPort) => {
    const listed = chosen.map(({ user, port }) => ({ address: "127.0.0.1", port, user, sudo: false, gatewayPort }));
    const provider = { type: "ssh", sshConfig: false, knownHosts };
    // A restart on a copy would start a gateway that nothing stops.
    const web = { hosts: listed, remedies: { restart: false } };
    writeFiles(cwd, { "fleet.yaml": stringify({ name: "bench", provider, pools: { web } }) });
  };
  const options = { cwd, env: { CREEL_SSH_KEY: keyFile } };
  const creel = async (...args) => JSON.parse((await timed([...command, "--yes", "--json", ...args], options)).stdout);
  const [first] = hosts;
  for (let n = 0; n < 20; n++) writeFiles(cwd, skill(`skill-${n}`));
  declare([first], first.gatewayPort);
  parts.defer(() => {
    declare([first], first.gatewayPort);
    return creel("destroy", "--no-snapshot");
  });
  await creel("up");
  await copyHome(hosts);
  const relay = parts.use(await countingRelay(first.gatewayPort));
  declare(hosts, relay.port);

  const { token } = await creel("token", "create", "bench", "--scope", "read");
  const port = await freePort();
  const [node, bin] = command;
  const controller = spawn(node, [bin, "serve", "--listen", String(port)], {
    ...options,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const log = text(controller.stderr);
  const stop = () => {
    controller.kill();
    return log;
  };
  parts.defer(stop);
  await sleep(SETTLING);
  const before = relay.questions;
  const cpu = await cpuShare(controller.pid, QUIET);
  const questions = relay.questions - before;
  const reply = await fetch(`http://127.0.0.1:${port}/v1/fleet`, { headers: { authorization: `Bearer ${token}` } });
  const healthy = (await reply.json()).instances.filter((instance) => instance.healthy).length;

  const detail = `${healthy} hosts are healthy, and were asked for their load ${questions} times in ${QUIET / TICK} ticks`;
  if (healthy < HOSTS || questions < (0.9 * HOSTS * QUIET) / TICK)
    throw new Error(`Only ${detail}. The controller said:\n${await stop()}`);
  return [atMost(`quiet controller on ${HOSTS} OpenSSH hosts, CPU`, cpu, 10, "% of a core", detail)];
}
