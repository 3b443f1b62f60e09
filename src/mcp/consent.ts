import { acceptedContent, type InputRequiredResult, inputRequired } from "@modelcontextprotocol/server";
import { z } from "zod";
import { type Consent, needsConsent, type Proposal } from "../plan/step.ts";
import { money } from "../policy/budget.ts";
import { digestOf } from "../support/digest.ts";
import { usageError } from "../support/errors.ts";
import { redact } from "../support/secret.ts";

const answerSchema = z.object({ goAhead: z.boolean().describe("Go ahead?") });

/** Ends a call, and so frees its locks, while the client asks its user. The client then repeats the call. */
export class Question extends Error {
  readonly result: InputRequiredResult;

  constructor(key: string, message: string) {
    super(message);
    const question = inputRequired.elicit({ message, requestedSchema: answerSchema });
    this.result = inputRequired({ inputRequests: { [key]: question } });
  }
}

/**
 * Asks the person at the client, in the cases where the command line asks. No argument of a tool can answer for them,
 * and an answer holds only for the very plan that they were shown.
 */
export function askingUser(client: { canAsk: boolean; answers: Record<string, unknown> | undefined }): Consent {
  return async (proposal) => {
    if (!proposal.changes.some(needsConsent)) return;
    const text = describe(proposal);
    const key = `plan-${digestOf(text)}`;
    if (acceptedContent(client.answers, key, answerSchema)?.goAhead) return;
    if (client.answers?.[key]) throw usageError("declined", "Nothing was changed.", "The user did not agree to it.");
    if (client.canAsk) throw new Question(key, text);
    throw usageError(
      "confirmation_required",
      `${text}\nThis client cannot ask its user, so nothing was changed.`,
      "The user can run the command on a terminal, or start `creel mcp` with --yes.",
    );
  };
}

function describe({ changes, warnings = [], cost }: Proposal): string {
  const lines = [
    "This spends money or destroys data:",
    ...changes.map(({ action, target, reason }) => `- ${action} ${target}: ${reason}`),
    ...(cost?.after.monthly ? [`Monthly cost afterwards: ${money(cost.after.monthly, cost.after.currency)}`] : []),
    ...warnings,
  ];
  return redact(lines.join("\n"));
}
