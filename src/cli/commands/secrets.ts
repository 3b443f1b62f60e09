import type { Command } from "commander";
import { gatewayToken } from "../../access/access.ts";
import { rotateSecrets } from "../../operations/rotate.ts";
import { BY_HAND } from "../../plan/step.ts";
import { count, list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { INSTANCE } from "../options.ts";
import { withFleet } from "../session.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Manage the secrets that instances hold.");
  command
    .command("rotate")
    .description("make new gateway tokens, and ship each declared secret whose source has a new value")
    .argument("[name]", "only this secret; OPENCLAW_GATEWAY_TOKEN is the gateway token")
    .option("--pool <pool>", "only this pool")
    .action(async (name: string | undefined, { pool }: { pool?: string }) => {
      const rotated = await withFleet(cli, "rotate", (op, consent) =>
        rotateSecrets(op, consent, { name, pool, reason: BY_HAND }),
      );
      const { instances, deferred } = rotated;
      cli.print(rotated, () => [
        instances.length > 0
          ? `Rotated secrets on ${count(instances.length, "instance")}.`
          : "No running instance needed a new value.",
        ...(deferred.length > 0 ? [`${list(deferred)} will get fresh secrets on starting.`] : []),
      ]);
    });
  command
    .command("token")
    .description("print an instance's gateway token, which gives full control of that agent")
    .argument("<instance>", INSTANCE)
    .action(async (instance: string) => {
      const token = (await withFleet(cli, "secrets token", (op) => gatewayToken(op, instance))).reveal();
      // The one answer that must not be masked.
      cli.io.stdout.write(`${cli.flags.json ? JSON.stringify({ token }) : token}\n`);
    });
}
