import type { Command } from "commander";
import { loadFleet } from "../../config/load.ts";
import type { Cli } from "../cli.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Serve the fleet to a coding assistant, by the Model Context Protocol on stdin and stdout.")
    .option("--allow-changes", "also let the assistant run up, deploy, rollback, scale, sleep and wake")
    .action(async ({ allowChanges = false }: { allowChanges?: boolean }) => {
      // Help and completion load this file too, and need no SDK.
      const { serveMcp } = await import("../../mcp/server.ts");
      const { env, stdin, stdout, signal } = cli.io;
      if (stdin.isTTY)
        cli.note(() => "Waiting for an MCP client. Have your assistant start this command. Ctrl-C ends it.");
      const load = () => loadFleet(cli.flags.file, env);
      await serveMcp({ load, allowChanges, yes: cli.flags.yes ?? false, stdin, stdout, signal });
    });
}
