import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { resume } from "../../operations/resume.ts";
import { dollars } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Let an instance that is paused at its model budget go on. It may spend a used-up budget once more.")
    .argument("<instance>", INSTANCE)
    .action(async (word: string) => {
      const result = await withFleet(cli, "resume", (op, consent) => resume(op, consent, word));
      cli.print(viewChanges(result), () =>
        result.instances.map(({ name, today, month }) => {
          if (result.changes.length === 0) return `${name} is not paused.`;
          const limits = Object.entries({ today, "this month": month }).flatMap(([when, { cost, limit }]) =>
            limit === null ? [] : `${dollars(cost ?? 0)} of ${dollars(limit)} ${when}`,
          );
          return `Resumed ${name}.${limits.length > 0 ? ` It has used ${limits.join(", and ")}.` : ""}`;
        }),
      );
    });
}
