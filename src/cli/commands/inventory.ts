import { type Command, Option } from "commander";
import { inventory } from "../../access/inventory.ts";
import { selectInstance } from "../../model/select.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Print the fleet as an Ansible dynamic inventory, and write the host keys that it trusts.")
    .addOption(new Option("--list", "all groups and hosts; the default").conflicts("host"))
    .option("--host <instance>", "one host's variables")
    .action(async ({ host }: { host?: string }) => {
      const { groups, hosts } = await withFleet(cli, "inventory", inventory);
      const listed = [...hosts].map(([name, variables]) => ({ name, server: undefined, variables }));
      const all = { ...groups, _meta: { hostvars: Object.fromEntries(hosts) } };
      cli.printJson(host === undefined ? all : selectInstance(listed, host).variables);
    });
}
