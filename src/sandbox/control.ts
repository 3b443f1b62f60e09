import { existsSync, mkdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { usageError } from "../support/errors.ts";
import type { Phase } from "./cloud/state.ts";
import { Home } from "./daemon/home.ts";
import { launch } from "./daemon/launch.ts";
import { type Link, link, patiently } from "./daemon/link.ts";
import type { Env } from "./environment.ts";
import { readState } from "./files.ts";
import { endProcesses, GRACE } from "./local/processes.ts";

interface Place {
  dir: string;
  signal: AbortSignal;
}

export interface SandboxAccess {
  /** The API's base, ending in /v1. */
  url: string;
  key: string;
  /** In the clear, since `creel sandbox start` prints it. */
  secret: string;
}

export type SandboxStatus = ({ running: true; url: string; pid: number } | { running: false }) & {
  servers: { id: string; name: string; status: Phase["status"] }[];
  /** Empty unless it is running. */
  loadBalancers: { name: string; url: string }[];
};

function assertLinux(): void {
  if (process.platform === "linux") return;
  const hint = "Run Creel in a Linux virtual machine or container, or name another provider in fleet.yaml.";
  throw usageError("sandbox_unsupported", `The sandbox needs Linux, and this is ${process.platform}.`, hint);
}

function existingHome(dir: string): Home | undefined {
  assertLinux();
  return existsSync(dir) ? new Home(realpathSync(dir)) : undefined;
}

async function linkOrLaunch({ dir, env, signal }: Place & { env: Env }): Promise<[Link, SandboxAccess]> {
  assertLinux();
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  using home = new Home(realpathSync(dir));
  const daemon = await patiently(home, signal, async () => {
    const running = await link(home, signal);
    // While the lock is taken and nobody answers, a daemon is starting or stopping.
    return running ?? ((await home.isVacant()) && launch(home, env, signal));
  });
  return [daemon, { url: daemon.url, ...home.credentials() }];
}

/** Starts the sandbox if need be. One that was only ever leased exits when it has neither leases nor servers. */
export async function leaseSandbox(options: Place & { env: Env }): Promise<SandboxAccess & AsyncDisposable> {
  const [daemon, access] = await linkOrLaunch(options);
  let released: Promise<void> | undefined;
  return { ...access, [Symbol.asyncDispose]: () => (released ??= daemon.finish("release")) };
}

/** Starts the sandbox if need be, and makes it stay until it is stopped. */
export async function startSandbox(options: Place & { env: Env }): Promise<SandboxAccess> {
  const [daemon, access] = await linkOrLaunch(options);
  await daemon.finish("keep", options.signal);
  return access;
}

/** Starts nothing and creates nothing. */
export async function sandboxStatus({ dir, signal }: Place): Promise<SandboxStatus> {
  using home = existingHome(dir);
  const daemon = home && (await link(home, signal));
  await daemon?.finish("release", signal);
  const { servers, pools } = readState(dir);
  return {
    ...(daemon ? { running: true, url: daemon.url, pid: daemon.pid } : { running: false }),
    servers: servers.map(({ id, name, phase }) => ({ id, name, status: daemon ? phase.status : "stopped" })),
    loadBalancers: daemon ? pools.map(({ name, port }) => ({ name, url: `http://127.0.0.1:${port}` })) : [],
  };
}

/** Ends the daemon and every process of its servers, and keeps the state. Gives whether a daemon was running. */
export async function stopSandbox({ dir, signal }: Place): Promise<boolean> {
  using home = existingHome(dir);
  if (!home) return false;
  let wasRunning = false;
  using _lock = await patiently(home, signal, async () => {
    const daemon = await link(home, signal);
    wasRunning ||= daemon !== undefined;
    await daemon?.finish("stop", signal);
    return home.tryLock();
  });
  // A daemon that was killed has left its servers' processes behind.
  await endProcesses(join(home.dir, "servers"), GRACE);
  return wasRunning;
}
