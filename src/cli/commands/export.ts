import type { Command } from "commander";
import { type Exported, type ExportOptions, exportInstance } from "../../assistant/export.ts";
import { sh } from "../../host/shell.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { showLeftOut } from "../show.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Write an instance's state as a folder that OpenClaw runs without Creel. The instance keeps running.")
    .argument("<instance>", INSTANCE)
    .argument("<folder>", "a new or empty folder")
    .option("--secrets", "write the values of the fleet's secrets into the folder's .env")
    .option("--at <path>", "where OpenClaw will find the folder, if you are going to move it")
    .action(async (instance: string, folder: string, options: ExportOptions) => {
      const exported = await withFleet(cli, "export", (op) => exportInstance(op, instance, folder, options));
      cli.print(exported, () => describe(cli, exported));
    });
}

function describe({ name }: Cli, { instance, folder, at, openclaw, secrets, plugins, leftOut }: Exported): string[] {
  const names = list(secrets.names);
  const values = secrets.written
    ? `Its .env has the values of ${names}.`
    : `Set ${names} in its .env, or export again with --secrets.`;
  return [
    `Wrote ${folder}. It holds the agent's conversations and logins unencrypted, and a new gateway token.`,
    ...(secrets.names.length > 0 ? [values] : []),
    ...showLeftOut("The export", leftOut),
    `Two gateways must not share a bot, so first run \`${name} server stop --server ${instance}\`. Then, with OpenClaw ${openclaw} or later:`,
    `  ${sh`export OPENCLAW_STATE_DIR=${at}`.text}`,
    ...plugins.map((spec) => `  ${sh`openclaw plugins install ${spec}`.text}`),
    "  openclaw gateway run",
  ];
}
