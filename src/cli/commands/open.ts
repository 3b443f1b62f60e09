import { once } from "node:events";
import type { Command } from "commander";
import { openTunnel } from "../../access/tunnel.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE, wholeNumber } from "../options.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Tunnel to an instance's Control UI until Ctrl-C, and print a link that signs you in once.")
    .argument("<instance>", INSTANCE)
    .option("--port <port>", "the local port; by default a free one", wholeNumber)
    .action(async (instance: string, { port = 0 }: { port?: number }) => {
      await withFleet(cli, "open", async (op) => {
        await using tunnel = await openTunnel(op, instance, port);
        const { name, url, signIn } = tunnel;
        cli.print({ instance: name, url, signIn }, () => [
          `The Control UI of ${name} is at ${url}, until Ctrl-C.`,
          `This link signs you in, once: ${signIn}`,
        ]);
        if (!op.signal.aborted) await once(op.signal, "abort");
      });
    });
}
