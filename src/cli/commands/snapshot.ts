import type { Command } from "commander";
import { viewSnapshot } from "../../observe/views.ts";
import {
  createSnapshot,
  listSnapshots,
  pruneByHand,
  removeSnapshot,
  restoreSnapshot,
} from "../../operations/snapshots.ts";
import { count } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { serverOption, wholeNumber } from "../options.ts";
import { withFleet } from "../session.ts";
import { listing, printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Manage snapshots: the provider's copies of whole disks.");
  command
    .command("create")
    .description("take a snapshot, and wait until it is usable; it is never pruned")
    .addOption(serverOption().makeOptionMandatory())
    .option("--name <name>", "a name for the snapshot")
    .action(async ({ server, name }: { server: string; name?: string }) => {
      const snapshot = viewSnapshot(
        await withFleet(cli, "snapshot create", (op, consent) => createSnapshot(op, consent, server, name)),
      );
      cli.print({ snapshot }, () => []);
    });
  command
    .command("list")
    .description("list snapshots, oldest first")
    .addOption(serverOption())
    .action(async ({ server }: { server?: string }) => {
      const snapshots = (await withFleet(cli, "snapshot list", (op) => listSnapshots(op, server))).map(viewSnapshot);
      const rows = snapshots.map(({ id, name, server, kind, status, createdAt }) => [
        id,
        printable(name),
        server,
        kind,
        status,
        createdAt,
      ]);
      cli.print({ snapshots }, (paint) =>
        listing(paint, ["id", "name", "server", "kind", "status", "taken"], rows, "There are no snapshots."),
      );
    });
  command
    .command("restore")
    .description("put a server's disk back; Creel first takes a forensic snapshot, and keeps the secrets current")
    .addOption(serverOption().makeOptionMandatory())
    .requiredOption("--snapshot <id>", "the snapshot's id or name")
    .option("--no-forensic", "keep no copy of what is replaced")
    .action(async ({ forensic: keepCopy, ...flags }: { server: string; snapshot: string; forensic: boolean }) => {
      const { restored, forensic } = await withFleet(cli, "snapshot restore", (op, consent) =>
        restoreSnapshot(op, consent, { ...flags, keepCopy }),
      );
      cli.print({ snapshot: viewSnapshot(restored), forensic: forensic ? viewSnapshot(forensic) : null }, () =>
        forensic ? `What it held before is in snapshot ${forensic.id}.` : [],
      );
    });
  command
    .command("delete")
    .description("delete one snapshot")
    .addOption(serverOption())
    .requiredOption("--snapshot <id>", "the snapshot's id or name")
    .action(async (flags: { server?: string; snapshot: string }) => {
      const snapshot = viewSnapshot(
        await withFleet(cli, "snapshot delete", (op, consent) =>
          removeSnapshot(op, consent, flags.snapshot, flags.server),
        ),
      );
      cli.print({ snapshot }, () => `Deleted snapshot ${snapshot.id}.`);
    });
  command
    .command("prune")
    .description("delete Creel's older routine snapshots, and forensic ones past retention.forensic")
    .addOption(serverOption())
    .option("--keep <n>", "how many of each kind each instance keeps; by default deploy.keepSnapshots", wholeNumber)
    .action(async (flags: { server?: string; keep?: number }) => {
      const snapshots = (await withFleet(cli, "snapshot prune", (op, consent) => pruneByHand(op, consent, flags))).map(
        viewSnapshot,
      );
      cli.print({ snapshots }, () => `Deleted ${count(snapshots.length, "snapshot")}.`);
    });
}
