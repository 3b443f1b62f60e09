import { isUtf8 } from "node:buffer";
import type { Command } from "commander";
import { structuredPatch } from "diff";
import { type EditedFile, editedFiles, pullEdits } from "../../assistant/workspace.ts";
import { show } from "../../openclaw/findings.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { showWarnings } from "../show.ts";
import { type Paint, printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command.description("See and keep an agent's edits to the workspace files that you ship, such as SOUL.md.");
  command
    .command("diff")
    .description("show how agents have changed their shipped files")
    .argument("[instance]", "one instance; by default, all that are running")
    .action(async (word: string | undefined) => {
      const found = await withFleet(cli, "workspace diff", (op) => editedFiles(op, word));
      const files = found.files.map((file) => ({
        instance: file.instance,
        path: file.path,
        change: file.change,
        diff: patchOf(file),
      }));
      const warnings = found.unseen.map((why) => `${why}, so its files were not read.`);
      cli.print({ files, warnings }, (paint) => [
        ...(files.length === 0 ? ["No agent has edited a shipped file."] : []),
        ...files.flatMap(({ instance, path, change, diff }) => [
          paint("bold", printable(`${instance}: ${path} (${change})`)),
          ...printable(diff)
            .split("\n")
            .map((line) => coloured(line, paint)),
        ]),
        ...showWarnings(warnings, paint),
      ]);
    });
  command
    .command("pull")
    .description("write an agent's edits into the repository")
    .argument("<instance>", INSTANCE)
    .option("--force", "also overwrite changes in the repository that were never deployed")
    .action(async (word: string, flags: { force?: boolean }) => {
      const files = await withFleet(cli, "workspace pull", (op) => pullEdits(op, word, flags));
      cli.print({ files }, () => [
        ...(files.length === 0 ? ["There is no edit to pull."] : []),
        ...files.map(({ path, file }) =>
          file
            ? `Wrote ${show({ file })}.`
            : printable(`The agent deleted ${path}. To stop shipping it, delete it here too.`),
        ),
        ...(files.some(({ file }) => file) ? [`Read the changes, commit them, and run \`${cli.name} deploy\`.`] : []),
      ]);
    });
}

function patchOf({ path, shipped, edited }: EditedFile): string {
  if (!isUtf8(shipped) || !isUtf8(edited)) return "The files are not text.";
  const patch = structuredPatch(path, path, shipped.toString(), edited.toString(), "", "", {
    context: 3,
    timeout: 5000,
  });
  const hunks = patch?.hunks.flatMap(({ oldStart, oldLines, newStart, newLines, lines }) => [
    `@@ -${oldStart},${oldLines} +${newStart},${newLines} @@`,
    ...lines,
  ]);
  return hunks?.join("\n") ?? "The files differ too much to compare.";
}

function coloured(line: string, paint: Paint): string {
  if (line.startsWith("@@")) return paint("cyan", line);
  if (line.startsWith("+")) return paint("green", line);
  return line.startsWith("-") ? paint("red", line) : line;
}
