import type { Command } from "commander";
import { attach } from "../../fleet/access.ts";
import type { Terminal } from "../../host/host.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Open a shell as the gateway's user, with `openclaw` on the PATH.")
    .argument("<instance>")
    .action(async (instance: string) => {
      const { stdin, stderr, env } = cli.io;
      const stdout = cli.flags.json ? stderr : cli.io.stdout;
      const size = () => ({ columns: stdout.columns ?? 80, rows: stdout.rows ?? 24 });
      const pty: Terminal["pty"] = {
        term: env.TERM ?? "xterm",
        ...size(),
        onResize: (listener) => stdout.on("resize", () => listener(size().columns, size().rows)),
      };
      try {
        stdin.setRawMode?.(true);
        cli.exitCode = await withFleet(cli, "ssh", (op) =>
          attach(op, instance, [], { stdin, stdout, stderr, ...(stdin.isTTY && { pty }) }),
        );
      } finally {
        stdin.setRawMode?.(false);
        stdin.pause();
      }
      cli.print({ exitCode: cli.exitCode }, () => []);
    });
}
