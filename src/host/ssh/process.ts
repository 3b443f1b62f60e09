import type { Readable } from "node:stream";
import type { ClientChannel } from "ssh2";

/** An agent can write what a host prints, so no reply may exhaust this machine's memory. */
export const MOST_OUTPUT = 64 * 2 ** 20;

export interface Process {
  channel: ClientChannel;
  /** The exit code, once stdout is read to its end. Rejects when the signal aborts or the connection ends first. */
  exited: Promise<number>;
}

export interface ExecResult {
  exitCode: number;
  stdout: string;
  stderr: string;
}

/** Keeps the end of a stream. */
export function collect(stream: Readable): () => string {
  const chunks: Buffer[] = [];
  let size = 0;
  stream.on("data", (chunk: Buffer) => {
    chunks.push(chunk);
    size += chunk.length;
    while (size > MOST_OUTPUT) size -= chunks.shift()?.length ?? size;
  });
  return () => Buffer.concat(chunks).toString();
}
