import { PassThrough } from "node:stream";
import type { Command } from "commander";
import { createProgram } from "../../src/cli/program.ts";

/** The command line with every command loaded, and attached to no terminal. */
export async function loadProgram(): Promise<Command> {
  const [stdin, stdout, stderr] = [new PassThrough(), new PassThrough(), new PassThrough()];
  const { program, load } = createProgram({ env: {}, stdin, stdout, stderr, signal: new AbortController().signal });
  await Promise.all(program.commands.map(load));
  return program;
}

/** The subcommands that help lists, without `help` itself. */
export function verbsOf(command: Command): Command[] {
  return command
    .createHelp()
    .visibleCommands(command)
    .filter((verb) => verb.name() !== "help");
}
