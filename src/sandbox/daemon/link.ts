import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { MINUTE, poll, systemClock } from "../../support/clock.ts";
import { assertFormat, CreelError, hasCode } from "../../support/errors.ts";
import type { Home } from "./home.ts";
import { type Command, Greeting, PROTOCOL_FORMAT, STAYING } from "./protocol.ts";

/** A connection to a running daemon, and so a lease on it. It does not keep this process alive. */
export interface Link extends Greeting {
  /** Ends the link. If the daemon exits as a result, waits until it is gone. */
  finish(command: Command, signal?: AbortSignal): Promise<void>;
}

/** Repeats `probe` for as long as a daemon can take to start or stop. */
export async function patiently<T>(
  home: Home,
  signal: AbortSignal,
  probe: () => Promise<T | undefined | false>,
): Promise<T> {
  const found = await poll({ clock: systemClock, signal, every: 25, timeout: 2 * MINUTE }, probe);
  if (found) return found;
  throw new CreelError("sandbox_stuck", `The sandbox in ${home.dir} does not respond.`, {
    hint: `See ${home.log}, and end the process that has this folder as its argument.`,
  });
}

function isGone(pid: number): boolean {
  try {
    // Our own child is about to be reaped. An orphan may never be, in a container without an init.
    const parent = /\) Z (\d+) /.exec(readFileSync(`/proc/${pid}/stat`, "utf8"))?.[1];
    return parent !== undefined && Number(parent) !== process.pid;
  } catch {
    return true;
  }
}

/** Undefined if no daemon answers. */
export async function link(home: Home, signal: AbortSignal): Promise<Link | undefined> {
  const socket = connect(home.socket).on("error", () => {});
  const lines = createInterface({ input: socket }).on("error", () => {});
  const closed = new Promise<undefined>((resolve) => socket.once("close", () => resolve(undefined)));
  const nextLine = (signal?: AbortSignal) => Promise.race([once(lines, "line", { signal }).then(String), closed]);
  try {
    const line = await nextLine(signal);
    if (line === undefined) return undefined;
    const greeting = Greeting.parse(JSON.parse(line));
    assertFormat(`The running sandbox in ${home.dir}`, greeting.format, PROTOCOL_FORMAT);
    socket.unref();
    return {
      ...greeting,
      async finish(command, signal = new AbortController().signal) {
        socket.ref().write(`${command}\n`);
        const answer = await nextLine(signal)
          .catch(() => signal.throwIfAborted())
          .finally(() => socket.destroy());
        if (answer !== STAYING) await patiently(home, signal, async () => isGone(greeting.pid));
      },
    };
  } catch (error) {
    socket.destroy();
    signal.throwIfAborted();
    if (hasCode(error, "ENOENT", "ECONNREFUSED", "ECONNRESET")) return undefined;
    throw error;
  }
}
