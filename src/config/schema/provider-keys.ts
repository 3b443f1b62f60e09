// What providers' descriptors build their settings from.
import { z } from "zod";
import { mapOf, section } from "./shapes.ts";
import { amount, identifier, text } from "./values.ts";

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

export const url = text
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

export function providerSettings<const Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) {
  return section(
    { type: z.literal(type).describe("Where servers come from."), ...shape },
    `The ${type} provider does not take this key.`,
  );
}
