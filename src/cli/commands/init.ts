import { existsSync } from "node:fs";
import { appendFile, copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { basename, dirname, join, relative, resolve } from "node:path";
import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import { fleetNameFrom, starterFiles } from "../../config/template.ts";
import { workflowFiles } from "../../fleet/workflow.ts";
import { ensureStateDir } from "../../store/state-dir.ts";
import { usageError } from "../../support/errors.ts";
import { packagePath } from "../../support/package.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Write a small commented fleet that runs as it is. It overwrites nothing.")
    .option("--github", "also write a GitHub Actions workflow that deploys it; the fleet may exist already")
    .action(async ({ github }: { github?: boolean }) => {
      const file = resolve(cli.flags.file);
      const fresh = !existsSync(file);
      if (!fresh && !github) {
        throw usageError(
          "already_initialised",
          `${cli.flags.file} exists already.`,
          "Edit it, or run `creel init` in another folder.",
        );
      }
      const starter = fresh ? await writeStarter(file) : [];
      const workflow = github ? await writeWorkflow(cli) : { written: [], kept: [] };
      const near = (paths: string[]) => paths.map((path) => relative(process.cwd(), path));
      const [files, kept] = [near([...starter, ...workflow.written]), near(workflow.kept)];
      cli.print({ files, kept }, () => [
        ...(files.length > 0 ? [`Wrote ${list(files)}.`] : []),
        ...kept.map((path) => `Kept ${path} as it is. Delete it to have it written anew.`),
        ...(fresh ? [`Next: \`${cli.name} up\` starts the fleet on this machine, with no account.`] : []),
        ...(github
          ? [
              "To deploy, set the repository's variable CREEL_PACKAGE, its secret CREEL_SSH_KEY and the provider's credentials.",
            ]
          : []),
      ]);
    });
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

async function writeStarter(fleetFile: string): Promise<string[]> {
  const dir = dirname(fleetFile);
  const written: string[] = [];
  for (const [name, content] of Object.entries(starterFiles(fleetNameFrom(basename(dir))))) {
    const path = name === "fleet.yaml" ? fleetFile : join(dir, name);
    await mkdir(dirname(path), { recursive: true });
    if (!existsSync(path)) await writeFile(path, content);
    else if (name !== ".gitignore" || !(await addLines(path, content))) continue;
    written.push(path);
  }
  await ensureStateDir(join(dir, ".creel"));
  await copyFile(packagePath("fleet.schema.json"), join(dir, ".creel", "fleet.schema.json"));
  return written;
}

/** Says whether any were missing. */
async function addLines(path: string, lines: string): Promise<boolean> {
  const present = await readFile(path, "utf8");
  const missing = lines.split("\n").filter((line) => line && !present.split(/\r?\n/).includes(line));
  if (missing.length > 0) await appendFile(path, `${/(^|\n)$/.test(present) ? "" : "\n"}${missing.join("\n")}\n`);
  return missing.length > 0;
}
