import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";

/** The same machines, reached through a relay on loopback that adds this many milliseconds to each round trip. */
export async function delayed(machines, roundTrip) {
  const { hosts, onNetwork } = machines;
  const settings = JSON.stringify({ targets: hosts, roundTrip });
  const [program, ...args] = [...onNetwork, process.execPath, join(import.meta.dirname, "relay-server.ts"), settings];
  const relay = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
  const ended = once(relay, "exit");
  const lines = createInterface({ input: relay.stdout })[Symbol.asyncIterator]();
  const next = async () => JSON.parse((await lines.next()).value);
  const ports = await next();
  return {
    ...machines,
    hosts: hosts.map((host, n) => ({ ...host, address: "127.0.0.1", port: ports[n] })),
    /** Of the next connection to end. */
    roundTrips: next,
    async [Symbol.asyncDispose]() {
      relay.stdin.end();
      await ended;
    },
  };
}
