import type { Command } from "commander";
import { viewTask } from "../../controller/agents/task.ts";
import { isOverdue, pass } from "../../controller/agents/verdicts.ts";
import { usageError } from "../../support/errors.ts";
import type { Cli } from "../cli.ts";
import { openTasks, printTasks } from "../tasks.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Let the controller do what an agent has asked for. Without an id, list what waits for approval.")
    .argument("[id]", "the task's id")
    .option("--deny", "refuse it instead")
    .action(async (id: string | undefined, { deny }: { deny?: boolean }) => {
      if (id === undefined && deny) {
        throw usageError("usage", "--deny needs the id of a task.", `\`${cli.name} approve\` lists those that wait.`);
      }
      await using fleet = await openTasks(cli);
      const { tasks, actor } = fleet;
      if (id === undefined) {
        const waiting = (await tasks.list()).filter(
          (task) => task.state === "waiting-for-approval" && !isOverdue(task, tasks.clock.now()),
        );
        return printTasks(cli, waiting, "Nothing waits for approval.");
      }
      const task = viewTask(await pass(tasks, deny ? "deny" : "approve", id, actor));
      cli.print({ task }, () => `${deny ? "Denied" : "Approved"} the request of ${task.caller} to ${task.summary}.`);
    });
}
