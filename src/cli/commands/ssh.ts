import type { Command } from "commander";
import { attach } from "../../access/access.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { withTerminal } from "../terminal.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Open a shell on an instance, as the gateway's user, with `openclaw` on the PATH.")
    .argument("<instance>", INSTANCE)
    .action(async (instance: string) => {
      cli.exitCode = await withTerminal(cli, ({ pty, ...streams }) =>
        withFleet(cli, "ssh", (op) => attach(op, instance, [], { ...streams, ...(cli.io.stdin.isTTY && { pty }) })),
      );
      cli.print({ exitCode: cli.exitCode }, () => []);
    });
}
