import { createInterface } from "node:readline/promises";
import type { AskSecret } from "../host/ssh/passphrases.ts";
import type { Io } from "./io.ts";

/** Undefined without a terminal to ask on. `before` makes room on the screen. */
export function secretPrompt(io: Io, before = () => {}): AskSecret | undefined {
  if (!io.stdin.isTTY || !io.stderr.isTTY) return undefined;
  return (question) => {
    before();
    return askSecret(io, question);
  };
}

/** Reads a line from the terminal without showing it. Ctrl-C and Ctrl-D give an empty answer. */
export async function askSecret({ stdin, stderr, signal }: Io, question: string): Promise<string> {
  // With no output, readline turns the terminal's echo off and writes none of its own.
  using terminal = createInterface({ input: stdin, terminal: true, historySize: 0 });
  const closed = new Promise<string>((resolve) => terminal.once("close", () => resolve("")));
  stderr.write(question);
  const answer = await Promise.race([terminal.question("", { signal }).catch(() => ""), closed]);
  stderr.write("\n");
  return answer;
}
