import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { rollback } from "../../operations/rollback.ts";
import type { Cli } from "../cli.ts";
import { type RolloutFlags, rolloutOptions, withRolloutFlags } from "../options.ts";
import { withFleet } from "../session.ts";
import { showRollout } from "../show.ts";

export function define(command: Command, cli: Cli): void {
  withRolloutFlags(command)
    .description("Undo the last rollout, or return to a named release. The hosts supply it, so no checkout is needed.")
    .argument("[release]", "a release's id, or its first characters")
    .action(async (release: string | undefined, flags: RolloutFlags) => {
      const applied = await withFleet(cli, "rollback", (op, consent) =>
        rollback(op, consent, { ...rolloutOptions(flags), release }),
      );
      cli.print(viewChanges(applied), () => showRollout(applied, "Every running instance has that release already."));
    });
}
