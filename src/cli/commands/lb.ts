import type { Command } from "commander";
import { listBalancers, setMembership } from "../../operations/servers.ts";
import type { Cli } from "../cli.ts";
import { serverOption } from "../options.ts";
import { withFleet } from "../session.ts";
import { listing } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Manage which instances are in the pools' load balancers.");
  command
    .command("list")
    .description("list load balancers and their members")
    .action(async () => {
      const loadBalancers = await withFleet(cli, "lb list", listBalancers);
      const rows = loadBalancers.flatMap(({ name, url, members }) => {
        const cells = members.map((member) => [
          member.name,
          member.healthy === null ? "unknown" : member.healthy ? "yes" : "no",
        ]);
        return (cells.length > 0 ? cells : [["-", "-"]]).map((member) => [name, url ?? "-", ...member]);
      });
      cli.print({ loadBalancers }, (paint) =>
        listing(paint, ["load balancer", "url", "member", "healthy"], rows, "There are no load balancers."),
      );
    });

  const verbs = {
    add: "smoke-test an instance, and put it into its pool's load balancer",
    remove: "take an instance out of its load balancer, until `lb add` or `up`",
  };
  for (const [verb, description] of Object.entries(verbs)) {
    command
      .command(verb)
      .description(description)
      .addOption(serverOption().makeOptionMandatory())
      .action(async ({ server }: { server: string }) => {
        const { name, balancer } = await withFleet(cli, `lb ${verb}`, (op, consent) =>
          setMembership(op, consent, server, verb === "add"),
        );
        cli.print({ action: verb, instance: name, loadBalancer: balancer }, () => []);
      });
  }
}
