import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import { readHistory } from "../../observe/history.ts";
import { openStore } from "../../store/open.ts";
import type { Cli } from "../cli.ts";
import { wholeNumber } from "../options.ts";
import { listing, printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Show who changed what, why, and how it ended. The newest entry comes last.")
    .option("-n, --limit <n>", "how many entries", wholeNumber, 30)
    .option("--target <name>", "only entries about this instance or pool")
    .action(async (query: { limit: number; target?: string }) => {
      const { config, env } = await loadFleet(cli.flags.file, cli.io.env);
      await using store = await openStore({
        fleet: config.name,
        stateDir: config.stateDir,
        databaseUrl: env.CREEL_DATABASE_URL,
      });
      const entries = await readHistory({ store, config }, query);
      const rows = entries.map(({ at, actor, action, target, outcome, reason, detail }) =>
        [at, actor, action, target, outcome, [reason, detail?.split("\n")[0]].filter(Boolean).join(": ")].map(
          printable,
        ),
      );
      const nothing = query.target ? `The history has nothing about ${query.target}.` : "Nothing has happened yet.";
      cli.print({ entries }, (paint) =>
        listing(paint, ["when", "who", "what", "target", "outcome", "why"], rows, nothing),
      );
    });
}
