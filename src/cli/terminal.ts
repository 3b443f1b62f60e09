import { createInterface } from "node:readline/promises";
import { Writable } from "node:stream";
import { text } from "node:stream/consumers";
import type { Terminal } from "../host/host.ts";
import { usageError } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import type { Cli } from "./cli.ts";
import type { Screen } from "./io.ts";

/** Lends this terminal to a program on a host, through a pseudo-terminal. With --json, the program draws on stderr. */
export async function withTerminal<T>(
  { io, flags }: Cli,
  work: (terminal: Terminal) => Promise<T>,
  stdout: Screen = flags.json ? io.stderr : io.stdout,
): Promise<T> {
  const { stdin, stderr, env } = io;
  const size = () => ({ columns: stdout.columns || 80, rows: stdout.rows || 24 });
  const pty: Terminal["pty"] = {
    term: env.TERM ?? "xterm",
    ...size(),
    onResize: (listener) => stdout.on("resize", () => listener(size().columns, size().rows)),
  };
  try {
    stdin.setRawMode?.(true);
    return await work({ stdin, stdout, stderr, pty });
  } finally {
    stdin.setRawMode?.(false);
    stdin.pause();
  }
}

/** Reads a secret from standard input. On a terminal it asks, and does not show what is typed. */
export async function readSecret(cli: Cli, what: string): Promise<Secret> {
  const value = (cli.io.stdin.isTTY ? await askUnseen(cli, `Paste ${what}: `) : await text(cli.io.stdin)).trim();
  if (value !== "") return new Secret(value);
  throw usageError("empty_input", "Standard input is empty.", `Pipe or paste ${what} into this command.`);
}

async function askUnseen({ io }: Cli, question: string): Promise<string> {
  const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
  using prompt = createInterface({ input: io.stdin, output: nowhere, terminal: true });
  io.stderr.write(question);
  const answer = await prompt.question("", { signal: io.signal }).catch(() => "");
  io.stderr.write("\n");
  return answer;
}
