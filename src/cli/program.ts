import { Command, CommanderError } from "commander";
import { type CreelError, Exit, explained, usageError } from "../support/errors.ts";
import { packageVersion } from "../support/package.ts";
import { CATALOG } from "./catalog.ts";
import { Cli } from "./cli.ts";
import type { Io } from "./io.ts";

/** Runs one command line, and gives its exit code. It never throws. */
export async function run(args: readonly string[], io: Io): Promise<number> {
  const program = new Command("creel")
    .description("Manage a fleet of OpenClaw agents from one fleet.yaml.")
    .version(packageVersion())
    .option("-f, --file <file>", "the fleet file", "fleet.yaml")
    .option("--json", "print one JSON document; progress goes to stderr")
    .option("-y, --yes", "do not ask before spending money or destroying data")
    .option("--debug", "show stack traces")
    .helpCommand(false)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({
      writeOut: (text) => io.stdout.write(text),
      writeErr: (text) => io.stderr.write(text),
      outputError: () => {},
    })
    .exitOverride();
  const cli = new Cli(io, () => program.opts());

  const entries = Object.entries(CATALOG).flatMap(([group, commands]) =>
    Object.entries(commands).map(([name, entry]) => ({ name, group, ...entry })),
  );
  for (const { name, group, summary } of entries) program.command(name).summary(summary).helpGroup(group);
  const load = async (command: Command): Promise<void> =>
    (await entries.find(({ name }) => name === command.name())?.load())?.define(command, cli, load);
  let asked = "creel";
  program.hook("preSubcommand", async (_, command) => {
    asked = `creel ${command.name()}`;
    await load(command);
    command.hook("preSubcommand", (_, verb) => {
      asked += ` ${verb.name()}`;
    });
  });

  try {
    await program.parseAsync(args[0] === "help" ? [...args.slice(1), "--help"] : args, { from: "user" });
    return cli.exitCode;
  } catch (error) {
    if (error instanceof CommanderError && error.exitCode === 0) return Exit.done;
    const failure = explain(error, asked, io.signal);
    // Commander has printed the help, which says it better.
    if (!(error instanceof CommanderError && error.code === "commander.help") || cli.flags.json) cli.fail(failure);
    return failure.exitCode;
  }
}

function explain(error: unknown, command: string, stop: AbortSignal): CreelError {
  if (error instanceof CommanderError) {
    const text = error.code === "commander.help" ? "a command is missing" : error.message.replace(/^error: /, "");
    const [problem = "", ...suggestion] = text.split("\n");
    const message = `${problem[0]?.toUpperCase()}${problem.slice(1).replace(/\.$/, "")}.`;
    return usageError("usage", message, suggestion.join(" ").replace(/^\(|\)$/g, "") || `See \`${command} --help\`.`);
  }
  return explained(error, stop, "Run it again with --debug to see where.");
}
