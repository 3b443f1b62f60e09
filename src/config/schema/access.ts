import { z } from "zod";
import { MINUTE } from "../../support/clock.ts";
import { listOf, mapOf, oneOrMore, section } from "./shapes.ts";
import { period } from "./time.ts";
import { choice, flag, name, whole } from "./values.ts";

export const ACTIONS = ["read", "scale", "snapshot", "rollback", "sleep", "wake"] as const;

// A token is marked as one, so that a mistyped team never becomes a name that some token could take.
const grantee = z.union([name, section({ token: name.describe("An outside caller, by its token's name.") })]);

const grant = section({
  to: oneOrMore(grantee).describe(
    "Who gets the grant: teams, pools, instances (`acme-staff-ops` or `staff-ops`), or `{ token: NAME }`.",
  ),
  pools: oneOrMore(name)
    .optional()
    .describe("The pools that they may act on. A grant to a token needs this. Default: each caller's own."),
  actions: oneOrMore(choice(ACTIONS, "actions")).describe("What they may do. Every grant needs this."),
  approval: flag
    .default(false)
    .describe("Whether each request waits for a person's approval. Reading cannot. Default: false."),
});

export const access = section({
  teams: mapOf(name, oneOrMore(grantee), "ops: [acme-staff-sales]")
    .default({})
    .describe("Named groups of instances, pools and tokens."),
  grants: listOf(grant).default([]).describe("What callers may do, beyond reading their own pool. Grants add up."),
  approvalTimeout: period.default(30 * MINUTE).describe("How long a request waits for approval. Default: 30m."),
  requestsPerMinute: whole(1, 100_000).default(30).describe("How many requests each caller may make. Default: 30."),
});

export type Grantee = z.output<typeof grantee>;
