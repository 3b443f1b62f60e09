import type { Command } from "commander";
import { viewBackup } from "../../observe/views.ts";
import { createBackups, listBackups, restoreBackup } from "../../operations/backups.ts";
import { size as sizeInWords } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { serverOption } from "../options.ts";
import { withFleet } from "../session.ts";
import { showLeftOut } from "../show.ts";
import { listing } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Back up and restore instances' state, as encrypted archives in a folder or in object storage.");
  command
    .command("create")
    .description("back up one instance, or all that are awake")
    .addOption(serverOption())
    .action(async ({ server }: { server?: string }) => {
      const backups = await withFleet(cli, "backup create", (op, consent) =>
        createBackups(op, consent, server === undefined ? [] : [server]),
      );
      cli.print({ backups: backups.map(viewBackup) }, () =>
        backups.length === 0 ? "No instance is awake." : backups.flatMap(({ id, leftOut }) => showLeftOut(id, leftOut)),
      );
    });
  command
    .command("list")
    .description("list backups, oldest first")
    .addOption(serverOption())
    .action(async ({ server }: { server?: string }) => {
      const backups = (await withFleet(cli, "backup list", (op) => listBackups(op, server))).map(viewBackup);
      const rows = backups.map(({ id, kind, openclaw, size, createdAt, provenAt }) => [
        id,
        kind,
        openclaw,
        sizeInWords(size),
        createdAt,
        provenAt ?? "-",
      ]);
      cli.print({ backups }, (paint) =>
        listing(paint, ["id", "kind", "openclaw", "size", "taken", "proven"], rows, "There are no backups."),
      );
    });
  command
    .command("restore")
    .description("give an instance the state in a backup; the state that it had is set aside on its host")
    .requiredOption("--backup <id>", "the backup's id, from `creel backup list`")
    .addOption(serverOption())
    .action(async ({ backup, server }: { backup: string; server?: string }) => {
      cli.print(
        await withFleet(cli, "backup restore", (op, consent) => restoreBackup(op, consent, backup, server)),
        () => [],
      );
    });
}
