import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { MINUTE, poll, systemClock } from "../src/support/clock.ts";
import { freePort } from "../test/support/port.ts";
import { writeFiles } from "../test/support/temp.ts";

/** Often enough to add nothing to the time, and seldom enough to take nothing from the gateway. */
const POLL_MS = 50;

/**
 * OpenClaw as a person runs it, with nothing of Creel's: its own home, state and compiled code, which all last from one
 * start to the next. `files` go into the state folder.
 */
export async function stockOpenClaw(home, entry, config, files) {
  const [port, token, tmp] = [await freePort(), crypto.randomUUID(), join(home, "tmp")];
  const gateway = { ...config.gateway, port, bind: "loopback", auth: { mode: "token", token } };
  writeFiles(join(home, ".openclaw"), { ...files, "openclaw.json": JSON.stringify({ ...config, gateway }) });
  mkdirSync(tmp);
  const quiet = { OPENCLAW_DISABLE_BONJOUR: "1", OPENCLAW_NO_AUTO_UPDATE: "1", DO_NOT_TRACK: "1" };
  const env = { PATH: process.env.PATH, HOME: home, TMPDIR: tmp, ...quiet };

  /** Resolves once the gateway is ready. Disposal stops it. */
  async function start() {
    // Linux shares a busy CPU out by session, and a sandbox's gateway has one to itself.
    const child = spawn(process.execPath, [entry, "gateway", "run"], { env, cwd: home, detached: true });
    const interrupt = () => child.kill("SIGTERM") && process.exit(130);
    process.once("SIGINT", interrupt);
    let log = "";
    for (const output of [child.stdout, child.stderr]) output.on("data", (chunk) => (log += chunk));
    const closed = once(child, "close");
    await using running = new AsyncDisposableStack();
    running.defer(() => void process.off("SIGINT", interrupt));
    running.defer(async () => void (child.kill("SIGTERM") && (await closed)));
    const polling = { clock: systemClock, signal: new AbortController().signal, every: POLL_MS, timeout: 5 * MINUTE };
    const ready = await poll(polling, async () => {
      if (child.exitCode !== null) throw new Error(`The stock gateway ended.\n${log}`);
      return (await fetch(`http://127.0.0.1:${port}/readyz`).catch(() => undefined))?.ok;
    });
    if (!ready) throw new Error(`The stock gateway did not become ready.\n${log}`);
    return running.move();
  }
  return { port, token, start };
}
