import { createInterface } from "node:readline/promises";
import type { Cli } from "../../src/cli/cli.ts";
import { showWarnings } from "../../src/cli/show.ts";
import { plan } from "../../src/operations/up.ts";
import { need } from "../../src/providers/capabilities.ts";
import type { Catalog, Choice } from "../../src/providers/provider.ts";
import { CreelError, usageError } from "../../src/support/errors.ts";
import type { Trial } from "./trial.ts";

/** An hour costs more than a 730th of a month: clouds reach their monthly price after 620 to 672 hours. */
const BILLED_HOURS = 620;
/** One before hibernation and one after it. A cloud may bill each for a whole hour. */
const SERVERS = 2;
/** The deploy, the snapshot step and the hibernation take one each. */
const SNAPSHOTS = 3;
const SNAPSHOT_GB = 10;

/** Plans the run, shows its cost, and throws unless the user agrees. It only reads from the provider. */
export async function askToSpend(cli: Cli, trial: Trial): Promise<Choice> {
  const { options, world, signal } = trial;
  const { provider } = world;
  const refusal = (await provider.diagnose(signal)).find(({ level }) => level === "error");
  if (refusal) throw new CreelError("provider_refused", refusal.message, { hint: refusal.hint ?? "" });
  const { warnings } = await trial.operate("plan", plan);
  const { defaults } = need(provider, "lifecycle");
  const choice = { plan: options.plan || defaults.plan, region: options.region || defaults.region };
  const cost = trial.cloud.cost ?? showCost(await provider.catalog(signal), choice);

  cli.note((paint) => [
    `The live check creates the fleet ${options.fleet} on ${options.provider}, at ${trial.traffic.origin}.`,
    `It buys ${SERVERS} ${choice.plan} servers in ${choice.region}, one after the other, and ${SNAPSHOTS} snapshots. Then it deletes them.`,
    cost,
    ...showWarnings(warnings, paint),
  ]);
  if (!options.yes) await confirm(cli);
  return choice;
}

function showCost(catalog: Catalog, { plan, region }: Choice): string {
  const monthly = catalog.server(plan, region);
  if (monthly === undefined)
    return `The provider gives no price for ${plan} in ${region}. Look it up before you go on.`;
  const hourly = monthly / BILLED_HOURS;
  const total = SERVERS * hourly + (SNAPSHOTS * (catalog.snapshot(SNAPSHOT_GB) ?? 0)) / BILLED_HOURS;
  const { currency } = catalog;
  return (
    `A server costs about ${hourly.toFixed(4)} ${currency} an hour (${monthly.toFixed(2)} a month). ` +
    `A run of up to an hour costs about ${(Math.ceil(total * 100) / 100).toFixed(2)} ${currency}.`
  );
}

async function confirm({ io: { stdin: input, stderr: output, signal } }: Cli): Promise<void> {
  if (!input.isTTY || !output.isTTY) {
    throw usageError("confirmation_required", "There is no terminal to ask on, so nothing was bought.", "Add --yes.");
  }
  using terminal = createInterface({ input, output });
  const said = await terminal.question("Go ahead? [y/N] ", { signal }).catch(() => "n");
  if (["y", "yes"].includes(said.trim().toLowerCase())) return;
  throw usageError("declined", "Nothing was bought.", "Answer y to go ahead.");
}
