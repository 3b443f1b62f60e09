import type { Command } from "commander";
import { viewChanges, viewSnapshot } from "../../observe/views.ts";
import { destroy } from "../../operations/destroy.ts";
import { count } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";
import { table } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Remove every instance, and all that was made for them. Creel keeps a final snapshot of each.")
    .option("--no-snapshot", "keep no final snapshots: the agents' memory is lost")
    .action(async (flags: { snapshot: boolean }) => {
      const { changes, snapshots: kept } = await withFleet(cli, "destroy", (op, consent) =>
        destroy(op, consent, flags),
      );
      const snapshots = kept.map(viewSnapshot);
      cli.print(viewChanges({ changes, snapshots }), () => [
        changes.length > 0 ? "The fleet is destroyed." : "There was nothing to destroy.",
        ...(snapshots.length > 0
          ? [
              `The provider still keeps ${count(snapshots.length, "snapshot")}; \`${cli.name} snapshot delete --snapshot ID\` removes one:`,
            ]
          : []),
        ...table(snapshots.map(({ id, name }) => [`  ${id}`, name])),
      ]);
    });
}
