import { section } from "./shapes.ts";
import { amount, choice } from "./values.ts";

const dollars = amount.refine((cost) => cost !== 0, "A budget of 0 allows no model call. Write an amount such as 5.");

export const modelBudget = section({
  daily: dollars.optional().describe("The most in a day, in US dollars."),
  monthly: dollars.optional().describe("The most in a calendar month, in US dollars."),
  action: choice(["alert", "pause"], "actions")
    .optional()
    .describe("What happens at the limit. `pause` also stops the instance's model calls. Default: alert."),
});
