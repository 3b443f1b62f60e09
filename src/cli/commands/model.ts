import { type Command, Option } from "commander";
import { loginToModel, type ModelLogin } from "../../assistant/models.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";
import { readSecret, withTerminal } from "../terminal.ts";

interface Flags {
  stdin?: boolean;
  method?: string;
  agent?: string;
}

export function define(command: Command, cli: Cli): void {
  command.description("Manage an instance's logins to model providers.");
  command
    .command("login")
    .description("sign in to a model provider, with a device code where it offers one")
    .argument("<instance>", INSTANCE)
    .argument("<provider>", "the part of a model's name before the slash")
    .option("--stdin", "read a token or an API key from standard input instead")
    .addOption(new Option("--method <id>", "another of the provider's ways to sign in").conflicts("stdin"))
    .option("--agent <id>", "which agent, on a gateway with several")
    .action(async (instance: string, provider: string, { stdin, method, agent }: Flags) => {
      const login: ModelLogin = stdin
        ? { provider, agent, token: await readSecret(cli, "the token") }
        : { provider, agent, method, withTerminal: (work) => withTerminal(cli, work) };
      const done = await withFleet(cli, "model login", (op) => loginToModel(op, instance, login));
      cli.print(done, () => `Signed ${done.instance} in to ${provider}.`);
    });
}
