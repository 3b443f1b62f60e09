import { existsSync } from "node:fs";
import { appendFile, copyFile, mkdir, readFile, writeFile } from "node:fs/promises";
import { basename, dirname, join, relative, resolve } from "node:path";
import type { Command } from "commander";
import { fleetNameFrom, starterFiles } from "../../config/template.ts";
import { ensureStateDir } from "../../store/state-dir.ts";
import { usageError } from "../../support/errors.ts";
import { packagePath } from "../../support/package.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Write a small commented fleet that runs as it is. It overwrites nothing.").action(async () => {
    const file = resolve(cli.flags.file);
    if (existsSync(file)) {
      throw usageError(
        "already_initialised",
        `${cli.flags.file} exists already.`,
        "Edit it, or run `creel init` in another folder.",
      );
    }
    const files = (await writeStarter(file)).map((path) => relative(process.cwd(), path));
    cli.print({ files }, () => [
      `Wrote ${list(files)}.`,
      `Next: \`${cli.name} up\` starts the fleet on this machine, with no account.`,
    ]);
  });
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
