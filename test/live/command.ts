import { addAbortListener } from "node:events";
import { mkdir } from "node:fs/promises";
import { Cli } from "../../src/cli/cli.ts";
import type { Io } from "../../src/cli/io.ts";
import { openProgress } from "../../src/cli/progress.ts";
import { Exit, explained, messageOf, usageError } from "../../src/support/errors.ts";
import { cleanUp, showCleanUp } from "./clean-up.ts";
import { askToSpend } from "./consent.ts";
import { runLifeCycle } from "./life-cycle.ts";
import { cleanUpCommand, type Options, parseOptions } from "./options.ts";
import { showResults, writeReport } from "./report.ts";
import { openTrial, type Trial, type Wiring } from "./trial.ts";

export interface LiveIo extends Io {
  /** Aborts on a second Ctrl-C, just before the process exits. */
  quit: AbortSignal;
}

const STOPPING = "Stopping. An order that is under way ends first, and then the clean-up runs. Ctrl-C again quits.";

/** Runs `npm run test:live`, and gives its exit code. */
export async function liveCheck(args: readonly string[], io: LiveIo, wiring?: Wiring): Promise<number> {
  const cli = new Cli(io, () => ({ file: "fleet.yaml" }));
  try {
    const options = parseOptions(args, io);
    if (!options) return Exit.done;
    using progress = openProgress(io);
    await using trial = await openTrial(options, io, progress, wiring);
    const command = cleanUpCommand(options);
    using _quitting = addAbortListener(io.quit, () =>
      cli.note(() => `Servers and snapshots may be left, and are billed. To delete them, run:\n  ${command}`),
    );
    const passed = options.cleanUp ? await onlyCleanUp(cli, trial) : await check(cli, trial, options);
    return passed ? Exit.done : Exit.failed;
  } catch (error) {
    const failure = explained(error, io.signal, "This is a fault in the live check. Please report it.");
    cli.fail(failure);
    return failure.exitCode;
  }
}

async function onlyCleanUp(cli: Cli, trial: Trial): Promise<boolean> {
  const cleaned = await cleanUp(trial);
  cli.print({}, () => showCleanUp(cleaned, trial.options));
  return cleaned.verified;
}

async function check(cli: Cli, trial: Trial, options: Options): Promise<boolean> {
  const choice = await askToSpend(cli, trial);
  await mkdir(options.reportDir, { recursive: true }).catch((error: unknown) => {
    throw usageError("usage", `The report cannot be written: ${messageOf(error)}`, "Name a folder with --report-dir.");
  });
  cli.note(() => `If this process is killed, clean up with:\n  ${cleanUpCommand(options)}`);
  using _stopping = addAbortListener(cli.io.signal, () =>
    trial.progress.show({ type: "warning", target: options.fleet, text: STOPPING }),
  );

  const { steps, verdicts } = await runLifeCycle(trial);
  const cleaned = await cleanUp(trial);
  const passed = cleaned.verified && steps.every(({ outcome }) => outcome === "passed");
  const results = { passed, choice, steps, verdicts, cleaned };
  cli.print({}, (paint) => [...showResults(results, paint), ...showCleanUp(cleaned, options)]);
  const file = await writeReport(trial, results);
  cli.print({}, () => `The live check ${passed ? "passed" : "failed"}. Report: ${file}`);
  return passed;
}
