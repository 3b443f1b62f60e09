import { type Command, Option } from "commander";
import { loadFleet } from "../../config/load.ts";
import type { FleetConfig } from "../../config/types.ts";
import { actorFrom } from "../../context/open-world.ts";
import { SCOPES, type Scope, Tokens } from "../../controller/http/tokens.ts";
import { BY_HAND } from "../../plan/step.ts";
import { openStore } from "../../store/open.ts";
import { systemClock as clock } from "../../support/clock.ts";
import { usageError } from "../../support/errors.ts";
import { timestamp } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { listing } from "../style.ts";

export function define(command: Command, cli: Cli): void {
  command.description("Manage the tokens that open the controller's API and dashboard.");
  command
    .command("create")
    .description("make a token and print it; it cannot be shown again")
    .argument("<name>", "who it is for; the history and `access` use this name")
    .addOption(new Option("--scope <scope>", "what it may do").choices(SCOPES).makeOptionMandatory())
    .action(async (name: string, { scope }: { scope: Scope }) => {
      await using fleet = await open(cli);
      assertNoInstance(fleet.config, name);
      const token = (await fleet.tokens.create({ name, scope })).reveal();
      await fleet.record("create-token", name, `scope ${scope}`);
      // The one answer that must not be masked.
      cli.io.stdout.write(`${cli.flags.json ? JSON.stringify({ name, scope, token }) : token}\n`);
      cli.note(() => "Keep it now: Creel stores only a digest, and cannot show it again.");
    });
  command
    .command("list")
    .description("list the tokens' names and scopes")
    .action(async () => {
      await using fleet = await open(cli);
      const tokens = (await fleet.tokens.list()).map((token) => ({ ...token, createdAt: timestamp(token.createdAt) }));
      const rows = tokens.map(({ name, scope, managed, createdAt }) => [
        name,
        managed ? `${scope} (instance)` : scope,
        createdAt,
      ]);
      cli.print({ tokens }, (paint) => listing(paint, ["name", "scope", "created"], rows, "There are no tokens."));
    });
  command
    .command("revoke")
    .description("revoke a token, with immediate effect")
    .argument("<name>", "the token's name")
    .action(async (name: string) => {
      await using fleet = await open(cli);
      await fleet.tokens.revoke(name);
      await fleet.record("revoke-token", name);
      cli.print({ revoked: name }, () => `Revoked ${name}.`);
    });
}

/** Tokens need the store alone, so no provider credentials are asked for. */
async function open(cli: Cli) {
  const { config, env } = await loadFleet(cli.flags.file, cli.io.env);
  const store = await openStore({ fleet: config.name, stateDir: config.stateDir, databaseUrl: env.CREEL_DATABASE_URL });
  const actor = actorFrom(cli.io.env);
  return {
    config,
    tokens: new Tokens({ store, clock }),
    record: (action: string, target: string, detail?: string) =>
      store.record({ at: clock.now(), actor, action, target, reason: BY_HAND, outcome: "done", detail }),
    [Symbol.asyncDispose]: () => store[Symbol.asyncDispose](),
  };
}

/** A token by an instance's name would pass for that instance, in the history and in `access`. */
function assertNoInstance({ name: fleet, pools }: FleetConfig, name: string): void {
  const pool = pools.find((pool) => name.startsWith(`${fleet}-${pool.name}-`));
  if (!pool) return;
  const message = `${name} is a name for an instance of the pool ${pool.name}, and the controller makes those tokens itself.`;
  throw usageError("bad_token_name", message, "Choose another name.");
}
