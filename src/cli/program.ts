import { Command, CommanderError } from "commander";
import { type CreelError, Exit, explained, usageError } from "../support/errors.ts";
import { packageVersion } from "../support/package.ts";
import { CATALOG } from "./catalog.ts";
import { Cli } from "./cli.ts";
import type { Io } from "./io.ts";

const FIRST_STEPS = `
To try Creel on this machine, with no account:
  creel init
  creel up

\`creel COMMAND --help\` shows a command's flags and an example.`;

/** The command line with every command's name. `load` gives one of them its flags, its help and its action. */
export function createProgram(io: Io): { program: Command; cli: Cli; load(command: Command): Promise<void> } {
  const program = new Command("creel")
    .description("Manage a fleet of OpenClaw agents from one fleet.yaml.")
    .version(packageVersion())
    .option("-f, --file <file>", "the fleet file; local state is in .creel/ beside it", "fleet.yaml")
    .option("--json", "print one JSON document; progress goes to stderr")
    .option("-y, --yes", "do not ask before spending money or destroying data")
    .option("--debug", "show the time of each step, and stack traces")
    .helpCommand(false)
    .addHelpText("after", FIRST_STEPS)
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
  const load = async (command: Command): Promise<void> => {
    const entry = entries.find(({ name }) => name === command.name());
    const [definition, { helpAfterFlags }] = await Promise.all([entry?.load(), import("./manual.ts")]);
    definition?.define(command, cli, load);
    command.addHelpText("afterAll", (shown) => helpAfterFlags(shown.command, io.stdout.columns || 80));
  };
  return { program, cli, load };
}

/** Runs one command line, and gives its exit code. It never throws. */
export async function run(args: readonly string[], io: Io): Promise<number> {
  const { program, cli, load } = createProgram(io);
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
