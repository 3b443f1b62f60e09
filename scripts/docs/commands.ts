import type { Argument, Command, Option } from "commander";
import { MANUAL, pathOf } from "../../src/cli/manual.ts";
import { ENVIRONMENT } from "./environment.ts";
import { bullets, code, definitions, fenced, link, page } from "./markdown.ts";
import { loadProgram, verbsOf } from "./program.ts";

const CONVENTIONS = [
  "## Naming an instance",
  "Give an instance's whole name, its server's id, or an ending that no other has. The examples use `sales` for `acme-staff-sales`, and `support-1` for `acme-support-1`.",
  "## Confirmation and Ctrl-C",
  "A command shows its plan and asks before it creates, resizes or removes a server or load balancer, restores or deletes a copy, or sets data aside in a downgrade. Without a terminal it then needs `--yes`.",
  "Ctrl-C stops cleanly, and rolls back a rollout that is under way. A second Ctrl-C quits at once, and the next command tidies up.",
  "## JSON",
  "With `--json`, a command prints one JSON document on stdout. Progress always goes to stderr. Each command below names its main fields. Later versions add fields and values of `action`, and never remove or rename a field.",
  "Each entry of `changes` is `{action, target, reason}`, with `release` if it moves an instance to one. A failure gives `error: {code, message, hint}`, and `rollout` if a rollout failed. [Errors](errors.md) lists the codes and the exit codes.",
  "## Environment variables",
  "Creel reads credentials from the environment or from [`.env`](configuration.md#the-env-file), never from `fleet.yaml`.",
  definitions(ENVIRONMENT),
];

export async function commandsPage(): Promise<string> {
  const program = await loadProgram();
  const groups = [...Map.groupBy(program.commands, (command) => command.helpGroup().replace(/:$/, ""))];
  const index = (commands: Command[]) => commands.map((each) => link(each.name(), `creel ${each.name()}`)).join(", ");
  return page("src/cli/", [
    "# Commands",
    "`creel COMMAND --help` prints the same descriptions and examples. The [glossary](glossary.md) explains the words.",
    bullets(groups.map(([title, commands]) => `${title}: ${index(commands)}`)),
    "## Global flags",
    bullets(program.options.map(describeOption)),
    ...CONVENTIONS,
    ...groups.flatMap(([title, commands]) => [`## ${title}`, ...commands.flatMap((each) => section(each, "###"))]),
  ]);
}

function section(command: Command, level: string): (string | undefined)[] {
  const head = [`${level} creel ${pathOf(command)}`, sentence(command.description())];
  const entry = MANUAL[pathOf(command)];
  if (!entry) return [...head, ...verbsOf(command).flatMap((verb) => section(verb, `${level}#`))];
  return [
    ...head,
    `Usage: ${code(usage(command))}`,
    bullets([...command.registeredArguments.map(describeArgument), ...command.options.map(describeOption)]),
    ...(entry.notes ?? []),
    fenced("sh", entry.examples.join("\n")),
    entry.json && `JSON: ${entry.json}.`,
  ];
}

function usage(command: Command): string {
  const required = command.options.filter(({ mandatory }) => mandatory).map(({ flags }) => flags.replace(/^-\w, /, ""));
  const optional = command.options.length > required.length ? "[options]" : "";
  const operands = command.usage().replace("[options]", "").trim();
  return ["creel", pathOf(command), optional, ...required, operands].filter(Boolean).join(" ");
}

function describeArgument(argument: Argument): string {
  const name = argument.name() + (argument.variadic ? "..." : "");
  return describe(argument.required ? `<${name}>` : `[${name}]`, argument);
}

function describeOption(option: Option): string {
  return describe(option.flags, option);
}

function describe(term: string, { description, argChoices, defaultValue }: Argument | Option): string {
  const choices = argChoices ? ` One of ${argChoices.map(code).join(", ")}.` : "";
  const fallback = defaultValue === undefined ? "" : ` Default: ${code(String(defaultValue))}.`;
  return `${code(term)}: ${description}.${choices}${fallback}`;
}

function sentence(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1).replace(/\.?$/, ".");
}
