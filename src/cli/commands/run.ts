import type { Command } from "commander";
import { pino } from "pino";
import { loadFleet } from "../../config/load.ts";
import { actorFrom, openWorld } from "../../context/open-world.ts";
import { jobsNamed, runOnce } from "../../controller/loop/once.ts";
import { Runtime } from "../../controller/runtime.ts";
import { undiciTransport } from "../../providers/http/transport.ts";
import { SECOND } from "../../support/clock.ts";
import type { Cli } from "../cli.ts";
import { openProgress } from "../progress.ts";
import { listing, printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Do one of the controller's jobs once, such as from system cron. It never asks for confirmation.")
    .argument("<job>", "autoscale, idle, remedies, spend, or a name under schedule")
    .option("--dry-run", "decide, but change nothing")
    .action(async (job: string, { dryRun = false }: { dryRun?: boolean }) => {
      const decisions = await decide(cli, job, dryRun);
      const rows = decisions.map(({ action, target, reason }) => [action, target, printable(reason)]);
      cli.print({ job, dryRun, decisions }, (paint) => [
        ...listing(paint, ["decision", "target", "reason"], rows, `There is nothing for ${job} to decide.`),
        ...(dryRun ? ["This was a dry run, so nothing was changed."] : []),
      ]);
    });
}

async function decide(cli: Cli, job: string, dryRun: boolean) {
  const { env, signal } = cli.io;
  const source = await loadFleet(cli.flags.file, env);
  jobsNamed(source.config, job);
  using progress = openProgress(cli.io);
  await using world = await openWorld(source, { signal, onProgress: progress.show });
  // The decisions are printed, so of the log only an alert that was not delivered is left to tell.
  const write = (line: string) => {
    const { msg, undelivered }: { msg: string; undelivered?: true } = JSON.parse(line);
    if (undelivered) progress.show({ type: "warning", target: job, text: msg });
  };
  const log = pino({ level: "warn" }, { write });
  const transport = undiciTransport({ timeout: 10 * SECOND });
  await using runtime = new Runtime(world, { actor: actorFrom(env), dryRun, log, signal, transport });
  runtime.events.on("progress", progress.show);
  return await runOnce(runtime, job);
}
