import { z } from "zod";
import { isObject } from "../../support/json.ts";
import { lenient, mapOf, section, suggestion } from "./shapes.ts";
import { amount, flag, identifier, text, whole } from "./values.ts";

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

const url = text
  .superRefine((written, context) => {
    const parsed = URL.parse(written);
    if (!parsed || !/^https?:$/.test(parsed.protocol)) {
      context.addIssue("Expected a web address. Write it as https://api.example.com/v1.");
    } else if (parsed.username || parsed.password || parsed.search || parsed.hash) {
      context.addIssue(
        "The address holds a login, query or fragment. Remove it: credentials come from the environment.",
      );
    } else if (parsed.protocol === "http:" && !LOOPBACK.test(parsed.hostname)) {
      context.addIssue("Plain http would expose your credentials, so only loopback may use it. Write https://.");
    }
  })
  .optional()
  .describe("Overrides the provider's API endpoint. It must be https, except on loopback.");

export const prices = section({
  currency: text.toUpperCase().default("USD").describe("The currency of these prices and of the budget."),
  plans: mapOf(identifier, amount, "vps-2c-4gb: 12").default({}).describe("The monthly price of a server, by plan."),
  snapshot: amount.default(0).describe("The monthly price of one snapshot."),
  loadBalancer: amount.default(0).describe("The monthly price of one load balancer."),
}).describe("Monthly prices, for providers that publish none.");

function kind<const Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) {
  return section(
    { type: z.literal(type).describe("Where servers come from."), ...shape },
    `The ${type} provider does not take this key.`,
  );
}

const kinds = [
  kind("sandbox", { prices: prices.optional() }),
  kind("raksmart", {
    url,
    firewallGroup: text.optional().describe("An existing firewall group for new servers."),
    prices: prices.optional(),
  }),
  kind("hetzner", {
    url,
    snapshotLimit: whole(0, 1_000_000)
      .default(30)
      .describe("How many snapshots the account has room for. Default: 30, as Hetzner gives a new account."),
  }),
  kind("ssh", {
    url,
    knownHosts: text.optional().describe("The known_hosts file that holds the hosts' keys."),
    sshConfig: flag.optional().describe("Whether ~/.ssh/config applies to the hosts. Default: true."),
    prices: prices.optional(),
  }),
] as const;

const TYPES = kinds.map(({ shape }) => shape.type.value);

export const provider = lenient(
  z.discriminatedUnion("type", kinds, {
    error: ({ input }) => {
      if (!isObject(input)) return "Expected keys with values. Write it as { type: hetzner }.";
      const problem = input.type ? "Unknown provider." : "The provider needs a type.";
      return `${problem} ${suggestion(String(input.type ?? ""), TYPES, "types")}`;
    },
  }),
  (value) =>
    isObject(value) && typeof value.type === "string" ? { ...value, type: value.type.trim().toLowerCase() } : value,
);
