import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { move } from "../../operations/move.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Move an instance, with its state, to the region, plan, image or host that fleet.yaml now declares.")
    .argument("<instance>", INSTANCE)
    .option("--from <host>", "with the ssh provider: the host that was listed for it before, as user@address")
    .action(async (instance: string, flags: { from?: string }) => {
      const moved = await withFleet(cli, "move", (op, consent) => move(op, consent, instance, flags));
      cli.print(viewChanges(moved), () => `Moved ${moved.instance}.`);
    });
}
