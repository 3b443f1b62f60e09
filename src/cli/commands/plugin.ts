import type { Command } from "commander";
import { packPlugin } from "../../release/plugin-package.ts";
import type { Cli } from "../cli.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Give the fleet tools to an OpenClaw that Creel does not manage. Instances have them already.");
  command
    .command("pack")
    .description("write the plugin and its skill as a package")
    .argument("[folder]", "where to write it", ".")
    .action(async (folder: string) => {
      const file = await packPlugin(folder);
      cli.print({ file }, () => [
        `Wrote ${file}.`,
        "Install it with `openclaw plugins install FILE --force --accept-capabilities`.",
      ]);
    });
}
