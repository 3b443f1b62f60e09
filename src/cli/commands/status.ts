import type { Command } from "commander";
import { status } from "../../observe/status.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";
import { showStatus } from "../show.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Show each instance's state, health and release, and what the fleet costs.").action(async () => {
    const fleet = await withFleet(cli, "status", status);
    cli.print(fleet, (paint) => showStatus(fleet, paint));
  });
}
