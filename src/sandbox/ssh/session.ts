import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import type { Readable, Writable } from "node:stream";
import type { PseudoTtyInfo, ServerChannel, Session } from "ssh2";
import { endGroup } from "../local/processes.ts";
import type { Guest } from "./guest.ts";

const SHELL = existsSync("/bin/bash") ? "/bin/bash" : "/bin/sh";

function start(command: string, pty: PseudoTtyInfo | undefined, guest: Guest): ChildProcessWithoutNullStreams {
  // Detached makes it a process group, which can be ended as one.
  const options = { cwd: guest.disk.home, env: { ...guest.env, SHELL }, detached: true };
  if (!pty) return spawn("/bin/sh", ["-c", command], options);
  // Node cannot open a terminal by itself, and `script` can.
  const sized = `stty rows ${pty.rows || 24} cols ${pty.cols || 80}; SHELL=${SHELL}; ${command}`;
  const env = { ...guest.env, SHELL: "/bin/sh", TERM: ("term" in pty && String(pty.term)) || "xterm" };
  return spawn("script", ["-qefc", sized, "/dev/null"], { ...options, env });
}

/**
 * Writes one chunk at a time across both streams. When stdout and stderr wait for the SSH window together,
 * ssh2 resumes only one of them.
 */
async function relay(child: ChildProcessWithoutNullStreams, channel: ServerChannel): Promise<void> {
  const pairs: [Readable, Writable][] = [
    [child.stdout, channel],
    [child.stderr, channel.stderr],
  ];
  const write = async (to: Writable, chunk: Buffer) => {
    await new Promise((written) => to.write(chunk, written));
    // ssh2 never forgets a chunk of stdout that had to wait. It would send it again when stderr waits, and then hang up.
    Object.assign(channel, { _chunk: undefined, _chunkcb: undefined });
  };
  let turn = Promise.resolve();
  await Promise.allSettled(
    pairs.map(async ([from, to]) => {
      for await (const chunk of from) {
        turn = turn.then(() => write(to, chunk));
        await turn;
      }
    }),
  );
}

async function attach(child: ChildProcessWithoutNullStreams, channel: ServerChannel): Promise<void> {
  const ended = new Promise<number | string>((resolve) => {
    child.once("exit", (code, signal) => resolve(signal ?? code ?? 1));
    child.once("error", (error) => channel.stderr.write(`${error.message}\n`, () => resolve(127)));
  });
  for (const stream of [channel, channel.stderr]) stream.on("error", () => {});
  // Input that nobody reads is dropped, or the client would wait for ever to send the rest.
  child.stdin.on("error", () => {}).once("close", () => channel.unpipe().resume());
  channel.pipe(child.stdin);
  // Like OpenSSH, it tells of the exit at once, and closes the channel when the output ends.
  const relayed = relay(child, channel);
  const outcome = await ended;
  try {
    if (typeof outcome === "number") channel.exit(outcome);
    else channel.exit(outcome, false, "");
  } catch {
    channel.exit(255); // SSH has names for only some signals.
  }
  await relayed;
  channel.end();
}

export function serveSession(session: Session, guest: Guest, connectionClosed: AbortSignal): void {
  let pty: PseudoTtyInfo | undefined;

  function run(command: string, channel: ServerChannel | undefined): void {
    if (!channel) return;
    const child = start(command, pty, guest);
    const hangUp = () => {
      release();
      for (const stream of [child.stdin, child.stdout, child.stderr]) stream.destroy();
      if (child.pid) void endGroup(child.pid);
    };
    const release = () => {
      session.off("close", hangUp);
      connectionClosed.removeEventListener("abort", hangUp);
    };
    session.once("close", hangUp);
    connectionClosed.addEventListener("abort", hangUp);
    // As with OpenSSH, a command that has finished keeps what it left in the background.
    child.once("close", release);
    void attach(child, channel);
  }

  // ssh2 passes no `accept` when the client wants no reply.
  session.on("pty", (accept, _, info) => {
    pty = info;
    accept?.();
  });
  session.on("exec", (accept, reject, { command }) => (command.includes("\0") ? reject?.() : run(command, accept())));
  session.on("shell", (accept) => run(`exec ${SHELL}`, accept()));
}
