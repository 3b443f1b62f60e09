import { z } from "zod";
import { access } from "./access.ts";
import { alerts } from "./alerts.ts";
import { backups } from "./backups.ts";
import { controller } from "./listener.ts";
import { modelBudget } from "./model-budget.ts";
import { pool } from "./pool.ts";
import { provider } from "./provider.ts";
import { releaseKeys } from "./release.ts";
import { retention } from "./retention.ts";
import { remedies } from "./scaling.ts";
import { schedule } from "./schedule.ts";
import { mapOf, oneOrList, oneOrMore, section } from "./shapes.ts";
import { timezone } from "./time.ts";
import { addressRange, amount, name, text } from "./values.ts";

export const fleet = section({
  name: name.describe(
    "The fleet's name. It starts every server's name, and marks what the fleet owns. Another name is another fleet.",
  ),
  provider: provider.optional().describe("Where servers come from. Default: the local sandbox."),
  budget: section({
    monthly: amount.describe("The most that the fleet may cost in a month, in the currency of the provider's prices."),
  })
    .optional()
    .describe("A limit on the provider's bill, checked before anything is created."),
  modelBudget: modelBudget.nullish().describe("What each instance may spend on models."),
  firewall: section({
    ssh: oneOrMore(addressRange)
      .optional()
      .describe("The addresses or CIDR ranges that may reach SSH. Default: everywhere."),
  })
    .nullish()
    .describe("Who may reach the servers."),
  sshKeys: oneOrList(text)
    .nullish()
    .describe("Public keys that may sign in, besides the one in use: .pub files, or the keys themselves."),
  backups: backups.nullish().describe("Where backups are kept, and who can read them."),
  retention: retention.nullish().describe("When forensic snapshots, set-aside copies and reports are deleted."),
  ...releaseKeys,
  pools: mapOf(name, pool.nullable(), "support: { instances: 2 }")
    .refine((pools) => Object.keys(pools).length > 0, "A fleet needs a pool. Add one, such as `main: {}`.")
    .describe("Groups of instances that share settings and a release, by name."),
  timezone: timezone
    .optional()
    .describe("The IANA time zone of every cron expression and, if you set it, of the gateways. Default: UTC."),
  schedule: schedule.nullish().describe("Jobs that the controller runs on a timetable, by name."),
  remedies: remedies.nullish().describe("What the controller does about a failing instance."),
  alerts: alerts.nullish().describe("Where the controller reports what needs a person."),
  controller: controller.nullish().describe("How `creel serve` runs."),
  access: access.nullish().describe("What agents and other callers may ask of the controller."),
}).meta({ title: "Creel fleet", description: "A fleet of OpenClaw agents, as Creel reads it from fleet.yaml." });

/** Settings that passed the schema, before pool overrides and defaults. */
export type Declared = z.output<typeof fleet>;

/** The JSON Schema of fleet.yaml, for editors. */
export function jsonSchema(): object {
  return z.toJSONSchema(fleet, { io: "input", target: "draft-7" });
}
