import type { Command } from "commander";
import { describeCopy, repair } from "../../assistant/repair.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Stop the gateway, copy its state, run OpenClaw's migrations (`doctor --fix`), and start it again.")
    .argument("<instance>", INSTANCE)
    .action(async (instance: string) => {
      const repaired = await withFleet(cli, "repair", (op) => repair(op, instance));
      cli.print(repaired, () => [
        printable(repaired.output.trimEnd()),
        printable(`Repaired ${repaired.instance}. Its state from before is in ${describeCopy(repaired.copy)}.`),
      ]);
    });
}
