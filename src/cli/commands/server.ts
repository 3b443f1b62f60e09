import type { Command } from "commander";
import type { Operation } from "../../context/operation.ts";
import { viewServer } from "../../observe/views.ts";
import {
  listServers,
  rebootServer,
  removeServer,
  resizeServer,
  startServer,
  stopServer,
} from "../../operations/servers.ts";
import type { Consent } from "../../plan/step.ts";
import type { Cli } from "../cli.ts";
import { serverOption } from "../options.ts";
import { withFleet } from "../session.ts";
import { listing } from "../style.ts";

interface Flags {
  server: string;
  plan: string;
  snapshot: boolean;
}

export function define(command: Command, cli: Cli): void {
  command.description(
    "Manage single servers. Creel drains an instance before its server goes down, and smoke-tests it when it is back.",
  );
  command
    .command("list")
    .description("list the fleet's servers")
    .addOption(serverOption())
    .action(async ({ server }: Partial<Flags>) => {
      const servers = (await withFleet(cli, "server list", (op) => listServers(op, server))).map(viewServer);
      const rows = servers.map(({ id, name, status, plan, region, address }) => [
        id,
        name,
        status,
        plan,
        region,
        address ?? "-",
      ]);
      cli.print({ servers }, (paint) =>
        listing(paint, ["id", "name", "status", "plan", "region", "address"], rows, "There are no servers."),
      );
    });

  const verb = (
    name: string,
    description: string,
    work: (op: Operation, consent: Consent, flags: Flags) => Promise<string>,
  ) =>
    command
      .command(name)
      .description(description)
      .addOption(serverOption().makeOptionMandatory())
      .action(async (flags: Flags) => {
        const instance = await withFleet(cli, `server ${name}`, (op, consent) => work(op, consent, flags));
        cli.print({ action: name, instance }, () => []);
      });
  verb("start", "power a server on, and bring its instance back into service", (op, consent, { server }) =>
    startServer(op, consent, server),
  );
  verb("stop", "drain an instance, and power its server off", (op, consent, { server }) =>
    stopServer(op, consent, server),
  );
  verb("reboot", "drain an instance, reboot its server, and smoke-test it", (op, consent, { server }) =>
    rebootServer(op, consent, server),
  );
  verb("resize", "drain an instance, change its server's plan, and smoke-test it", (op, consent, { server, plan }) =>
    resizeServer(op, consent, server, plan),
  ).requiredOption("--plan <plan>", "the provider's name for the new size");
  verb("delete", "delete a server, after a final snapshot", (op, consent, flags) =>
    removeServer(op, consent, flags.server, flags),
  ).option("--no-snapshot", "keep no final snapshot");
}
