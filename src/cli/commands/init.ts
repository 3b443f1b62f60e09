import { existsSync } from "node:fs";
import { appendFile, copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { basename, dirname, join, relative, resolve } from "node:path";
import { parseEnv } from "node:util";
import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import { kindAt } from "../../config/paths.ts";
import {
  CHANNEL_NAMES,
  type Choices,
  chooseChannel,
  chooseModel,
  chooseProvider,
  variablesOf,
} from "../../config/starter/choices.ts";
import { fleetNameFrom, starterFiles } from "../../config/starter/files.ts";
import { workflowFiles } from "../../operations/workflow.ts";
import { descriptorOf, PROVIDER_TYPES } from "../../providers/descriptors.ts";
import { ensureStateDir } from "../../store/state-dir.ts";
import { usageError } from "../../support/errors.ts";
import { packagePath } from "../../support/package.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { askForChoices } from "../questions.ts";

interface Flags {
  model?: string;
  channel?: string;
  provider?: string;
  github?: boolean;
}

export function define(command: Command, cli: Cli): void {
  command
    .description("Write a small commented fleet, and overwrite nothing. On a terminal with no flags, it asks first.")
    .option("--model <provider/model>", "the assistant's model, such as anthropic/claude-opus-5")
    .option("--channel <name>", `where people reach it: ${CHANNEL_NAMES.join(", ")}`)
    .option("--provider <type>", `where it runs: ${PROVIDER_TYPES.join(", ")}`)
    .option("--github", "also write a GitHub Actions workflow that deploys it; the fleet may exist already")
    .action(async ({ github, ...flags }: Flags) => {
      const file = resolve(cli.flags.file);
      const fresh = !existsSync(file);
      const chosen = Object.keys(flags).length > 0;
      if (!fresh && (chosen || !github)) {
        throw usageError(
          "already_initialised",
          `${cli.flags.file} exists already.`,
          "Edit it, or run `creel init` in another folder.",
        );
      }
      const { stdin, stderr } = cli.io;
      const asks = !chosen && !github && !cli.flags.yes && !cli.flags.json && stdin.isTTY && stderr.isTTY;
      const choices = asks ? await askForChoices(cli) : choicesFrom(flags);

      const starter = fresh ? await writeStarter(file, choices) : { written: [], kept: [] };
      const workflow = github ? await writeWorkflow(cli) : { written: [], kept: [] };
      const near = (paths: string[]) => paths.map((path) => relative(process.cwd(), path));
      const [files, kept] = [
        near([...starter.written, ...workflow.written]),
        near([...starter.kept, ...workflow.kept]),
      ];
      cli.print({ files, kept }, () => [
        ...(files.length > 0 ? [`Wrote ${list(files)}.`] : []),
        ...kept.map((path) => `Kept ${path} as it is. Delete it to have it written anew.`),
        ...(fresh ? [nextStep(cli, choices)] : []),
        ...(github
          ? [
              "To deploy, set the repository's variable CREEL_PACKAGE, its secret CREEL_SSH_KEY and the provider's credentials.",
            ]
          : []),
      ]);
    });
}

function choicesFrom({ model, channel, provider }: Flags): Choices {
  return {
    model: model === undefined ? undefined : chooseModel(model),
    channel: channel === undefined ? undefined : chooseChannel(channel),
    provider: provider === undefined ? undefined : chooseProvider(provider),
  };
}

function nextStep({ name, flags }: Cli, choices: Choices): string {
  const variables = variablesOf(choices).map((variable) => variable.name);
  const { servers } = choices.provider ?? descriptorOf();
  const first = [
    variables.length > 0 && `fill in ${list(variables)} in .env`,
    servers === "listed" && `list your machines under \`hosts\` in ${flags.file}`,
    servers !== "local" && !choices.model && "name a model in OpenClaw's config",
  ].filter((step) => step !== false);
  const up = `\`${name} up\` ${servers === "local" ? "starts the fleet on this machine, with no account" : "shows its plan, and starts the fleet"}.`;
  return first.length > 0 ? `Next: ${list(first)}. Then ${up}` : `Next: ${up}`;
}

async function writeWorkflow({ flags, io }: Cli): Promise<{ written: string[]; kept: string[] }> {
  const { config } = await loadFleet(flags.file, io.env);
  const [written, kept]: [string[], string[]] = [[], []];
  for (const [path, content] of Object.entries(await workflowFiles(config))) {
    if (existsSync(path)) {
      kept.push(path);
      continue;
    }
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, content);
    written.push(path);
  }
  return { written, kept };
}

async function writeStarter(fleetFile: string, choices: Choices): Promise<{ written: string[]; kept: string[] }> {
  const dir = dirname(fleetFile);
  if (variablesOf(choices).length > 0 && kindAt(join(dir, ".env")) === "folder") {
    const message = `${join(dir, ".env")} is a folder, and Creel keeps secrets in a file of that name.`;
    throw usageError("not_a_file", message, "Rename it, or run `creel init` in another folder.");
  }
  const [written, kept]: [string[], string[]] = [[], []];
  for (const [name, content] of Object.entries(starterFiles(fleetNameFrom(basename(dir)), choices))) {
    const path = name === "fleet.yaml" ? fleetFile : join(dir, name);
    const lacking = ADDITIONS[name];
    await mkdir(dirname(path), { recursive: true });
    if (!existsSync(path)) await writeFile(path, content, { mode: name === ".env" ? 0o600 : 0o666 });
    else if (!lacking) {
      kept.push(path);
      continue;
    } else if (!(await addTo(path, (present) => lacking(content, present)))) continue;
    written.push(path);
  }
  await ensureStateDir(join(dir, ".creel"));
  await copyFile(packagePath("fleet.schema.json"), join(dir, ".creel", "fleet.schema.json"));
  return { written, kept };
}

/** Files that a project may have for its own use. Each function gives the entries that such a file lacks. */
const ADDITIONS: Record<string, (wanted: string, present: string) => string[]> = {
  ".gitignore"(wanted, present) {
    const bare = (line: string) => line.replace(/^\/|\/$/g, "");
    const ignored = present.split(/\r?\n/).map(bare);
    return wanted.split("\n").filter((line) => line && !ignored.includes(bare(line)));
  },
  ".env": (wanted, present) =>
    wanted
      .trimEnd()
      .split("\n\n")
      .filter((entry) => !Object.keys(parseEnv(entry)).every((name) => name in parseEnv(present))),
};

/** Says whether anything was added. */
async function addTo(path: string, lacking: (present: string) => string[]): Promise<boolean> {
  const present = await readFile(path, "utf8");
  // Appending UTF-8 would damage a file that was saved as UTF-16.
  const missing = present.includes("\0") ? [] : lacking(present);
  if (missing.length > 0) await appendFile(path, `${/(^|\n)$/.test(present) ? "" : "\n"}${missing.join("\n")}\n`);
  return missing.length > 0;
}
