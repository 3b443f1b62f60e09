import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { deploy } from "../../operations/deploy.ts";
import type { Cli } from "../cli.ts";
import { type RolloutFlags, rolloutOptions, withRolloutFlags } from "../options.ts";
import { withFleet } from "../session.ts";
import { showRollout } from "../show.ts";

export function define(command: Command, cli: Cli): void {
  withRolloutFlags(command)
    .description("Build a release from your files and roll it out. If it fails a smoke test, Creel rolls it back.")
    .action(async (flags: RolloutFlags) => {
      const applied = await withFleet(cli, "deploy", (op, consent) => deploy(op, consent, rolloutOptions(flags)));
      cli.print(viewChanges(applied), () => showRollout(applied, "Every running instance has this release already."));
    });
}
