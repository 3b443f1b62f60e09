import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import type { Command } from "commander";
import { attach } from "../../access/access.ts";
import { repair } from "../../assistant/repair.ts";
import type { Terminal } from "../../host/host.ts";
import { isRepair } from "../../launcher/cli-policy.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { withTerminal } from "../terminal.ts";

interface Flags {
  stdin?: boolean;
  tty?: boolean;
}

export function define(command: Command, cli: Cli): void {
  command
    .description("Run a command on an instance, as the gateway's user, and exit with the command's exit code.")
    .usage("<instance> -- <command...>")
    .argument("<instance>", INSTANCE)
    .argument("<command...>", "a program and its arguments, or a whole shell line in quotes")
    .option("-i, --stdin", "pass standard input to the command")
    .option("-t, --tty", "give the command a terminal, if it asks questions")
    .action(async (instance: string, words: string[], flags: Flags) => {
      if (!cli.flags.json) {
        cli.exitCode = await exec(cli, instance, words, flags, cli.io);
        return;
      }
      const [stdout, stderr] = [new PassThrough(), new PassThrough()];
      const output = Promise.all([text(stdout), text(stderr)]);
      cli.exitCode = await exec(cli, instance, words, flags, { stdout, stderr });
      stdout.end();
      stderr.end();
      const [out, err] = await output;
      cli.print({ exitCode: cli.exitCode, stdout: out, stderr: err }, () => []);
    });
}

async function exec(cli: Cli, instance: string, words: string[], flags: Flags, { stdout, stderr }: Terminal) {
  const [program, ...args] = words.length === 1 && /^[\w -]+$/.test(words[0] ?? "") ? words.join().split(/ +/) : words;
  // Elsewhere OpenClaw stops its own service for a repair. Here only Creel can.
  if (program === "openclaw" && isRepair(args)) {
    stdout.write((await withFleet(cli, "repair", (op) => repair(op, instance, args))).output);
    return 0;
  }
  const run = (terminal: Terminal) => withFleet(cli, "exec", (op) => attach(op, instance, words, terminal));
  if (flags.tty) return withTerminal(cli, run, stdout);
  return run({ stdin: flags.stdin ? cli.io.stdin : undefined, stdout, stderr });
}
