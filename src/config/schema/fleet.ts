import { z } from "zod";
import { pool } from "./pool.ts";
import { provider } from "./provider.ts";
import { releaseKeys } from "./release.ts";
import { mapOf, oneOrMore, section } from "./shapes.ts";
import { addressRange, amount, name, text } from "./values.ts";

export const fleet = section({
  name: name.describe("The fleet's name. It starts every server's name, and marks what the fleet owns."),
  provider: provider.optional().describe("Where servers come from. Default: the local sandbox."),
  budget: section({ monthly: amount.describe("The most that the fleet may cost in a month.") })
    .optional()
    .describe("A spending limit, checked before anything is created."),
  firewall: section({
    ssh: oneOrMore(addressRange).optional().describe("The address ranges that may reach SSH. Default: everywhere."),
  })
    .nullish()
    .describe("Who may reach the servers."),
  backups: section({ dir: text.optional().describe("The folder for backups. Default: .creel/backups.") })
    .nullish()
    .describe("Where backups are kept."),
  ...releaseKeys,
  pools: mapOf(name, pool.nullable(), "support: { instances: 2 }")
    .refine((pools) => Object.keys(pools).length > 0, "A fleet needs a pool. Add one, such as `main: {}`.")
    .describe("Groups of instances that share a configuration, by name."),
}).meta({ title: "Creel fleet", description: "A fleet of OpenClaw agents, as Creel reads it from fleet.yaml." });

/** Settings that passed the schema, before pool overrides and defaults. */
export type Declared = z.output<typeof fleet>;

/** The JSON Schema of fleet.yaml, for editors. */
export function jsonSchema(): object {
  return z.toJSONSchema(fleet, { io: "input", target: "draft-7" });
}
