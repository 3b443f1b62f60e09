import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { scale } from "../../operations/scale.ts";
import { count } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { wholeNumber } from "../options.ts";
import { withFleet } from "../session.ts";
import { showWarnings } from "../show.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description(
      "Set how many of a pool's instances are awake. It wakes before it creates, and deletes only a failed build.",
    )
    .argument("<pool>", "a pool that has a count of instances, not a list of names")
    .argument("<count>", "how many are to be awake", wholeNumber)
    .action(async (pool: string, wanted: number) => {
      const scaled = await withFleet(cli, "scale", (op, consent) => scale(op, consent, pool, wanted));
      const unchanged = scaled.changes.length === 0;
      cli.print({ pool, ...viewChanges(scaled) }, (paint) => [
        ...(unchanged ? showWarnings(scaled.warnings, paint) : []),
        `Pool ${pool} ${unchanged ? "still" : "now"} has ${count(scaled.awake, "instance")} awake.`,
      ]);
    });
}
