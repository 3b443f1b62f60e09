import type { Command } from "commander";
import { listChannels, loginToChannel } from "../../assistant/channels.ts";
import { approveOwner, approveSender, pairingRequests } from "../../assistant/pairing.ts";
import { Exit, usageError } from "../../support/errors.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { listing, printable } from "../style.ts";
import { withTerminal } from "../terminal.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Manage the chat channels through which people reach an agent.");
  command
    .command("list")
    .description("show each channel's state, on one instance or all that are awake")
    .argument("[instance]", "only this instance")
    .action(async (instance: string | undefined) => {
      const found = await withFleet(cli, "channel list", (op) => listChannels(op, instance));
      const rows = found.channels.map((each) => cells(each.instance, each.id, each.account, each.state, each.detail));
      const head = ["instance", "channel", "account", "state", "detail"];
      cli.print(found, (paint) => listing(paint, head, rows, "No channel was found."));
      if (found.unreachable.length > 0) cli.exitCode = Exit.failed;
    });
  command
    .command("approve")
    .description("let the sender of a pairing code talk to the agent; without a code, list those who wait")
    .argument("<instance>", INSTANCE)
    .argument("[code]", "the pairing code that the bot sent them")
    .option("--owner", "also make the sender an owner, which restarts the gateway")
    .option("--notify", "tell the sender that they were approved")
    .action(async (instance: string, code: string | undefined, { owner = false, notify = false }) => {
      if (code === undefined) {
        if (owner) throw usageError("usage", "--owner needs a code.", "Leave it out to list the codes that wait.");
        return showRequests(cli, instance);
      }
      const approve = owner ? approveOwner : approveSender;
      const done = await withFleet(cli, "channel approve", (op) => approve(op, instance, code, notify));
      const role = done.owner ? " as an owner" : "";
      cli.print(done, () => printable(`Approved ${done.channel} sender ${done.sender} on ${done.instance}${role}.`));
    });
  command
    .command("login")
    .description("link an account by its QR code, and wait until it is connected")
    .argument("<instance>", INSTANCE)
    .argument("<channel>", "the channel, such as whatsapp")
    .option("--account <id>", "which account, on a channel with several")
    .action(async (instance: string, channel: string, { account }: { account?: string }) => {
      const linked = await withFleet(cli, "channel login", (op) =>
        loginToChannel(op, instance, { channel, account, withTerminal: (work) => withTerminal(cli, work) }),
      );
      cli.print(linked, () => `Linked ${channel} on ${linked.instance}.`);
    });
}

async function showRequests(cli: Cli, instance: string): Promise<void> {
  const requests = await withFleet(cli, "channel approve", (op) => pairingRequests(op, instance));
  const rows = requests.map((each) => cells(each.code, each.channel, each.sender, each.name, each.createdAt));
  const head = ["code", "channel", "sender", "name", "asked"];
  cli.print({ requests }, (paint) => listing(paint, head, rows, "Nobody is waiting to be approved."));
}

/** A stranger chooses their own name, and must not be able to add a row with it. */
function cells(...texts: (string | undefined)[]): string[] {
  return texts.map((text = "") => printable(text).replace(/\s+/g, " "));
}
