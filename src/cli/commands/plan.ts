import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { describeWake } from "../../operations/message-wakes.ts";
import { plan } from "../../operations/up.ts";
import { CreelError, Exit } from "../../support/errors.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";
import { showProposal } from "../show.ts";
import { printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Show what `creel up` would change, why, and the monthly cost. It changes nothing.")
    .option("--check", "exit 5 if there are changes")
    .action(async ({ check }: { check?: boolean }) => {
      const planned = await withFleet(cli, "plan", (op) => plan(op));
      const { changes, unreachable } = planned;
      if (check && changes.length === 0 && unreachable.length > 0) {
        throw new CreelError(
          "host_unreachable",
          `${list(unreachable)} cannot be reached, so the fleet cannot be checked.`,
          {
            hint: "`creel doctor` says why.",
          },
        );
      }
      cli.print(viewChanges(planned), (paint) => [
        ...(changes.length === 0 ? ["No changes."] : []),
        ...showProposal(planned, paint),
        ...planned.wakes.filter(({ wakes }) => wakes).map((wake) => printable(describeWake(wake))),
      ]);
      if (check && changes.length > 0) cli.exitCode = Exit.changesFound;
    });
}
