import type { Command } from "commander";
import { viewTask } from "../../controller/agents/task.ts";
import { pass } from "../../controller/agents/verdicts.ts";
import type { Cli } from "../cli.ts";
import { wholeNumber } from "../options.ts";
import { printable, table } from "../style.ts";
import { openTasks, printTasks } from "../tasks.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Follow tasks: the changes that agents and the dashboard have asked the controller for.");
  command
    .command("list")
    .description("list open tasks, and then the latest that ended")
    .option("-n, --limit <n>", "how many tasks", wholeNumber, 30)
    .action(async ({ limit }: { limit: number }) => {
      await using fleet = await openTasks(cli);
      printTasks(cli, (await fleet.tasks.list()).slice(0, limit), "There are no tasks.");
    });
  command
    .command("show")
    .description("show a task and its result")
    .argument("<id>", "the task's id")
    .action(async (id: string) => {
      await using fleet = await openTasks(cli);
      const task = viewTask(await fleet.tasks.get(id));
      const facts = {
        task: `${task.id}: ${task.summary}`,
        state: task.state,
        caller: task.caller,
        reason: task.reason,
        asked: task.createdAt,
        lapses: task.expiresAt,
        approver: task.approvedBy,
        ended: task.endedAt,
        result: task.result?.message,
        hint: task.result?.hint,
      };
      cli.print({ task }, (paint) =>
        table(Object.entries(facts).flatMap(([key, text]) => (text ? [[paint("dim", key), printable(text)]] : []))),
      );
    });
  command
    .command("cancel")
    .description("stop a task; what it has done stays done")
    .argument("<id>", "the task's id")
    .action(async (id: string) => {
      await using fleet = await openTasks(cli);
      const task = viewTask(await pass(fleet.tasks, "cancel", id, fleet.actor));
      cli.print({ task }, () => (task.result ? `Cancelled task ${id}.` : `Told the controller to stop task ${id}.`));
    });
}
