import { HttpFailure } from "../../src/providers/http/handler.ts";
import type { Server } from "../../src/providers/provider.ts";
import { CreelError, hasCode, messageOf } from "../../src/support/errors.ts";
import type { Orders } from "./orders.ts";

export const STEPS = ["create", "deploy", "snapshot", "restore", "hibernate", "wake", "destroy"] as const;
export type StepName = (typeof STEPS)[number];

export interface StepResult {
  name: StepName;
  outcome: "passed" | "failed" | "interrupted" | "not run";
  durationMs: number;
  /** The instance's server as the step left it. */
  server?: Server | undefined;
  error?: CreelError;
}

export interface Evidence {
  steps: readonly StepResult[];
  orders: Orders;
  signal: AbortSignal;
}

export interface Verdict {
  verdict: "held" | "did not hold" | "not exercised";
  /** What the run saw, as a sentence. */
  observed: string;
}

/** Something that Creel or its emulators take to be true of a provider, and that only a live account can show. */
export interface Assumption {
  id: string;
  claim: string;
  /** Whether Creel's own tests pass with the opposite too. */
  eitherWay?: boolean;
  /** It is judged right after this step, and only if that passed. Without it, it is judged when the run has ended. */
  after?: StepName;
  judge(evidence: Evidence): Verdict | Promise<Verdict>;
}

export type Judged = Verdict & Pick<Assumption, "id" | "claim"> & { eitherWay: boolean };

export const held = (observed: string): Verdict => ({ verdict: "held", observed });
export const broken = (observed: string): Verdict => ({ verdict: "did not hold", observed });
export const unexercised = (observed: string): Verdict => ({ verdict: "not exercised", observed });
export const heldIf = (condition: boolean, observed: string) => (condition ? held : broken)(observed);

/** An assumption that no run tests. The report lists it all the same. */
export function outOfReach(id: string, claim: string, why: string): Assumption {
  return { id, claim, judge: () => unexercised(why) };
}

export async function judge(assumption: Assumption, evidence: Evidence): Promise<Judged> {
  const { id, claim, after, eitherWay = false } = assumption;
  const verdict =
    after && stepOf(evidence, after)?.outcome !== "passed"
      ? unexercised(`The ${after} step did not pass.`)
      : await Promise.try(assumption.judge, evidence).catch((error: unknown) =>
          unexercised(evidence.signal.aborted ? "The run was interrupted." : `The probe failed: ${messageOf(error)}`),
        );
  return { id, claim, eitherWay, ...verdict };
}

export function stepOf({ steps }: Evidence, step: StepName): StepResult | undefined {
  return steps.find(({ name }) => name === step);
}

/** A server did not have the disk of its snapshot. */
export class WrongDisk extends CreelError {}

/** For what a step cannot pass without. Only a failure with one of these codes, or of this class, counts against it. */
export function shownBy(step: StepName, against: string[] | typeof WrongDisk, observed: string) {
  return (evidence: Evidence): Verdict => {
    const { outcome, error } = stepOf(evidence, step) ?? {};
    if (outcome === "passed") return held(observed);
    const counts = Array.isArray(against) ? hasCode(error, ...against) : error instanceof against;
    return counts ? broken(messageOf(error)) : unexercised(`The ${step} step did not pass.`);
  };
}

/** For `.catch` on a probe. A refusal counts against the assumption, and an outage or a rate limit says nothing. */
export function refused(error: unknown): Verdict {
  const saysNothing = error instanceof HttpFailure || hasCode(error, "provider_error", "rate_limited");
  if (error instanceof CreelError && !saysNothing) return broken(error.message);
  throw error;
}
