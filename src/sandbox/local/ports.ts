import { randomInt } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { hasCode } from "../../support/errors.ts";
import { Refusal } from "../cloud/refusal.ts";

export const LOOPBACK = "127.0.0.1";
export const OPENCLAW_PORT = 18789;

const BLOCK = 128;
/** Ports below are left to well-known services. */
const FIRST_SINGLE = 80 * BLOCK;
const FIRST_BLOCK = 96 * BLOCK;

/** A server's ports. Listening on the first port of the block keeps other sandboxes out, even while it is stopped. */
export interface PortBlock {
  ssh: number;
  gateway: number;
  release(): void;
}

/** Gives false if the port is taken. */
export async function tryListen(server: Server, port: number): Promise<boolean> {
  try {
    await once(server.listen(port, LOOPBACK), "listening");
    return true;
  } catch (error) {
    if (hasCode(error, "EADDRINUSE", "EACCES")) return false;
    throw error;
  }
}

export function portOf(server: Server): number {
  const address = server.address();
  return typeof address === "object" && address ? address.port : 0;
}

/** Where runs of `size` ports may start: the one used before, then all from a random one on, so sandboxes rarely meet. */
function candidates(from: number, to: number, size: number, before: number | undefined): number[] {
  const [low = 0, high = 0] = readFileSync("/proc/sys/net/ipv4/ip_local_port_range", "utf8").split(/\s+/).map(Number);
  const overlaps = (start: number, first: number, last: number) => start <= last && first < start + size;
  const all = Array.from({ length: (to - from) / size }, (_, index) => from + index * size);
  const usable = all.filter((start) => !overlaps(start, OPENCLAW_PORT, OPENCLAW_PORT + 120));
  const safe = usable.filter((start) => !overlaps(start, low, high));
  // On a machine tuned to use nearly every port for outgoing connections, there is no avoiding them.
  const starts = safe.length > 0 ? safe : usable;
  const turn = randomInt(starts.length);
  return [...(before ? [before] : []), ...starts.slice(turn), ...starts.slice(0, turn)];
}

const exhausted = () => new Refusal("no_capacity", "This machine has no loopback ports left for the sandbox.");

export async function listenSomewhere(server: Server, before: number | undefined): Promise<number> {
  for (const port of candidates(FIRST_SINGLE, FIRST_BLOCK, 1, before)) if (await tryListen(server, port)) return port;
  throw exhausted();
}

async function isFree(port: number): Promise<boolean> {
  const probe = createServer((socket) => socket.destroy());
  if (!(await tryListen(probe, port))) return false;
  await once(probe.close(), "close");
  return true;
}

export async function claimBlock(sshBefore: number | undefined): Promise<PortBlock> {
  for (const start of candidates(FIRST_BLOCK, 2 ** 16, BLOCK, sshBefore && sshBefore - 1)) {
    const claim = createServer((socket) => socket.destroy());
    if (!(await tryListen(claim, start))) continue;
    const block = { ssh: start + 1, gateway: start + 2, release: () => void claim.close() };
    if ((await isFree(block.ssh)) && (await isFree(block.gateway))) return block;
    block.release();
  }
  throw exhausted();
}
