import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import type { Command } from "commander";
import { attach } from "../../fleet/access.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Run a command as the gateway's user, and exit with its exit code. One word is taken as a shell line.")
    .usage("<instance> -- <command...>")
    .argument("<instance>")
    .argument("<command...>")
    .option("-i, --stdin", "pass standard input on")
    .action(async (instance: string, words: string[], flags: { stdin?: boolean }) => {
      const stdin = flags.stdin ? cli.io.stdin : undefined;
      if (!cli.flags.json) {
        cli.exitCode = await withFleet(cli, "exec", (op) => attach(op, instance, words, { ...cli.io, stdin }));
        return;
      }
      const [stdout, stderr] = [new PassThrough(), new PassThrough()];
      const output = Promise.all([text(stdout), text(stderr)]);
      cli.exitCode = await withFleet(cli, "exec", (op) => attach(op, instance, words, { stdin, stdout, stderr }));
      stdout.end();
      stderr.end();
      const [out, err] = await output;
      cli.print({ exitCode: cli.exitCode, stdout: out, stderr: err }, () => []);
    });
}
