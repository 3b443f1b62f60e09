import type { Command } from "commander";
import { viewChanges } from "../../observe/views.ts";
import { type Slept, sleepInstances } from "../../operations/sleep.ts";
import { only } from "../../plan/step.ts";
import { money } from "../../policy/budget.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Put instances to sleep once their turns end. They keep their state, and answer nobody until woken.")
    .argument("<instances...>", "the instances' names")
    .option("--hibernate", "swap each server for a snapshot, whatever the pool's idle.action is")
    .action(async (instances: string[], { hibernate }: { hibernate?: boolean }) => {
      const slept = await withFleet(cli, "sleep", (op, consent) =>
        sleepInstances(op, consent, instances, { how: hibernate ? "hibernate" : undefined }),
      );
      cli.print(viewChanges(slept), () => show(slept));
    });
}

function show({ changes, saving }: Slept): string[] {
  if (changes.length === 0) return ["Asleep already."];
  const stopped = only(changes, "sleep").some(({ how }) => how === "stop");
  return [
    `Put ${list(changes.map(({ target }) => target))} to sleep.`,
    ...(saving?.monthly ? [`Hibernating saves ${money(saving.monthly, saving.currency)} a month.`] : []),
    ...(stopped ? ["A stopped server saves no money at a cloud that bills it in full; --hibernate does."] : []),
  ];
}
