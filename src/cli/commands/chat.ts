import type { Command } from "commander";
import { chat } from "../../access/access.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { printable } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command
    .description("Send an agent a message and print its reply. The conversation carries on from one call to the next.")
    .argument("<instance>", INSTANCE)
    .argument("<message...>", "what to say")
    .option("--conversation <name>", "the conversation to carry on; a new name starts one", "creel")
    .action(async (instance: string, words: string[], { conversation }: { conversation: string }) => {
      const answer = await withFleet(cli, "chat", (op) =>
        chat(op, instance, { message: words.join(" "), conversation }),
      );
      cli.print(answer, () => printable(answer.reply));
    });
}
