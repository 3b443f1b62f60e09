import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { wakeInstances } from "../../operations/sleep.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Wake sleeping instances, with their conversations, onto their pool's current release.")
    .argument("<instances...>", "the instances' names")
    .action(async (instances: string[]) => {
      const woken = await withFleet(cli, "wake", (op, consent) => wakeInstances(op, consent, instances));
      const names = woken.changes.map(({ target }) => target);
      cli.print(viewChanges(woken), () => [names.length > 0 ? `Woke ${list(names)}.` : "Awake already."]);
    });
}
