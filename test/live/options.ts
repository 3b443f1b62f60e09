import { randomBytes } from "node:crypto";
import { resolve } from "node:path";
import { Command, CommanderError } from "commander";
import type { Io } from "../../src/cli/io.ts";
import { sh } from "../../src/host/shell.ts";
import { type ProviderType, typesWith } from "../../src/providers/descriptors.ts";
import { usageError } from "../../src/support/errors.ts";
import { list } from "../../src/support/words.ts";

export interface Options {
  provider: ProviderType;
  fleet: string;
  /** Whether only to delete what an earlier run left of `fleet`. */
  cleanUp: boolean;
  region: string | undefined;
  plan: string | undefined;
  url: string | undefined;
  reportDir: string;
  yes: boolean;
}

const COMMAND = "npm run test:live --";
const SEE_HELP = `See \`${COMMAND} --help\`.`;
/** No real fleet has such a name, so `--clean-up` cannot delete one. */
const LIVE_FLEET = /^creel-live-[\da-f]{8}$/;
const PROVIDERS = [...typesWith("bought"), ...typesWith("local")];

/** Gives undefined once it has printed the help. */
export function parseOptions(args: readonly string[], { env, stdout }: Io): Options | undefined {
  const command = new Command(COMMAND)
    .description("Create, deploy to, snapshot, restore, hibernate, wake and destroy one instance on your own account.")
    .argument("<provider>", PROVIDERS.join(", "))
    .option("--region <region>", "where to create the server; the provider's default otherwise")
    .option("--plan <plan>", "the server's size; the provider's default otherwise")
    .option("--url <url>", "another address for the provider's API")
    .option("--report-dir <dir>", "where to write the report", ".creel/live")
    .option("-y, --yes", "do not ask before spending money")
    .option("--clean-up <fleet>", "only delete what a killed run left")
    .configureOutput({ writeOut: (text) => stdout.write(text), outputError: () => {} })
    .exitOverride();

  // npm keeps a flag that comes before `--`. Without its --url, the run would go to another API than was meant.
  const kept = ["url", "region", "plan", "report-dir", "clean-up"].find(
    (flag) => env[`npm_config_${flag.replace("-", "_")}`],
  );
  if (kept) throw usageError("usage", `npm took --${kept} for itself.`, `Put your options after \`${COMMAND}\`.`);
  try {
    command.parse(args, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return undefined;
    throw usageError("usage", error.message, SEE_HELP);
  }

  const provider = providerOf(command.args[0]);
  const { region, plan, url, reportDir, yes = false, cleanUp } = command.opts();
  if (cleanUp !== undefined && !LIVE_FLEET.test(cleanUp)) {
    const hint = "Give the name that the run printed. For a fleet of your own, use `creel destroy`.";
    throw usageError("usage", `${JSON.stringify(cleanUp)} is not the fleet of a live check.`, hint);
  }
  const fleet = cleanUp ?? `creel-live-${randomBytes(4).toString("hex")}`;
  const common = { provider, fleet, region, plan, url, yes };
  return { ...common, cleanUp: cleanUp !== undefined, reportDir: resolve(env.INIT_CWD ?? ".", reportDir) };
}

function providerOf(name: string | undefined): ProviderType {
  const known = PROVIDERS.find((type) => type === name);
  if (known) return known;
  if (!typesWith("listed").some((type) => type === name)) {
    throw usageError("usage", `There is no provider ${JSON.stringify(name)}.`, `The check knows ${list(PROVIDERS)}.`);
  }
  throw usageError(
    "unsupported",
    `The ${name} provider cannot create, snapshot or delete a server, so a check could not leave your machines as they were.`,
    "Run `creel doctor` and `creel plan` on your own fleet.yaml. They change nothing.",
  );
}

export function cleanUpCommand({ provider, fleet, url }: Options): string {
  return `${COMMAND} ${provider} --clean-up ${fleet}${url ? ` --url ${sh`${url}`.text}` : ""}`;
}
