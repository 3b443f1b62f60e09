import type { Command } from "commander";
import { reach } from "../../access/access.ts";
import { usageError } from "../../support/errors.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE, wholeNumber } from "../options.ts";
import { withFleet } from "../session.ts";
import { printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Print the end of a gateway's log, with secrets masked.")
    .argument("<instance>", INSTANCE)
    .option("-n, --lines <n>", "how many lines", wholeNumber, 100)
    .option("--follow", "keep printing new lines, until Ctrl-C")
    .action(async (word: string, flags: { lines: number; follow?: boolean }) => {
      if (flags.follow && cli.flags.json) {
        throw usageError(
          "usage",
          "--follow never ends, so it cannot make one JSON document.",
          "Leave out one of the two.",
        );
      }
      await withFleet(cli, "logs", async (op) => {
        const { instance, host } = await reach(op, word);
        if (!flags.follow) {
          const lines = await host.service.tail(flags.lines, op.signal);
          return cli.print({ instance: instance.name, lines }, () => lines.map(printable));
        }
        for await (const line of host.service.follow(flags.lines, op.signal)) {
          if (!cli.io.stdout.writable) break;
          cli.print({}, () => printable(line));
        }
      });
    });
}
