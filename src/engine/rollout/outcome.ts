import type { Operation, StepTime } from "../../context/operation.ts";
import { timeline } from "../../context/timing.ts";
import { type CheckResult, describeSetAside, type RolloutSummary, SUMMARY_FORMAT } from "../../release/evidence.ts";
import { describeFailure, failed } from "../../steps/smoke.ts";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError, Exit, type ExitCode, messageOf } from "../../support/errors.ts";
import type { Failure } from "../../support/settle.ts";
import { count, duration, list, timestamp } from "../../support/words.ts";
import type { InstanceRollout } from "./instance-rollout.ts";

/** Why a rollout turned back: failed checks, or anything else. */
export type Setback = { failures: { part: InstanceRollout; result: CheckResult }[] } | { error: unknown };

export interface Ending {
  parts: readonly InstanceRollout[];
  startedAt: number;
  times: readonly StepTime[];
  reportDir: string | undefined;
  setback?: Setback;
  /** Instances that passed, and then could not be told that the rollout is complete. */
  unrecorded?: Failure<InstanceRollout>[];
}

interface Verdict extends Pick<RolloutSummary, "outcome" | "cause" | "message"> {
  error?: { code: ErrorCode; hint: string; exitCode: ExitCode };
}

/** A failed rollout, with the evidence. */
class RolloutError extends CreelError {
  readonly summary: RolloutSummary;

  constructor({ code, ...details }: NonNullable<Verdict["error"]>, message: string, summary: RolloutSummary) {
    super(code, message, details);
    this.summary = summary;
  }
}

/** Writes the report, and then gives the summary or throws the failure. */
export async function conclude(op: Operation, ending: Ending): Promise<RolloutSummary> {
  const { error, ...verdict } = ending.setback ? judgeSetback(op, ending.parts, ending.setback) : judgeSuccess(ending);
  const times = Map.groupBy(ending.times, ({ target }) => target);
  const summary: RolloutSummary = {
    format: SUMMARY_FORMAT,
    id: op.id,
    fleet: op.config.name,
    actor: op.actor,
    startedAt: timestamp(ending.startedAt),
    durationMs: op.clock.now() - ending.startedAt,
    ...verdict,
    instances: ending.parts.map(({ evidence }) => ({
      ...evidence,
      steps: timeline(times.get(evidence.name) ?? [], ending.startedAt),
    })),
  };
  // A report that cannot be written must not hide how the rollout ended.
  const report = await op.saveReport(summary, ending.reportDir).catch((cause: unknown) => {
    op.report("warning", op.config.name, `The report could not be written: ${messageOf(cause)}`);
    return undefined;
  });
  if (!error) return { ...summary, ...(report && { report }) };
  throw new RolloutError(error, report ? `${summary.message} Report: ${report}` : summary.message, summary);
}

function judgeSuccess({ parts, unrecorded = [] }: Ending): Verdict {
  const message = `${count(parts.length, "instance")} moved to ${releases(parts.map(({ to }) => to.id))}.`;
  if (unrecorded.length === 0) return { outcome: "deployed", message };
  const names = list(unrecorded.map(({ item }) => item.instance.name));
  return {
    outcome: "deployed",
    cause: "environment",
    message: `${messageOf(unrecorded[0]?.error)}\n  Every instance passed its smoke tests, but ${names} could not record that.`,
    error: { code: "rollout_unrecorded", hint: "Run the command again to finish.", exitCode: Exit.failed },
  };
}

function judgeSetback(op: Operation, parts: readonly InstanceRollout[], setback: Setback): Verdict {
  const { cause, lines, error } = blame(op, setback);
  const evidence = parts.map((part) => part.evidence);
  const aside = evidence.flatMap(({ name, setAside }) => (setAside ? [describeSetAside(name, setAside)] : []));
  const stranded = evidence.filter(({ outcome }) => outcome === "stranded");
  const message = (...rest: string[]) => [...lines, ...[...aside, ...rest].map((line) => `  ${line}`)].join("\n");

  const [first] = stranded;
  if (first) {
    const names = list(stranded.map(({ name }) => name));
    const copy = parts.find((part) => part.evidence === first)?.safeguard;
    const restore = copy
      ? ` If it stays unhealthy, run \`creel ${copy} restore --server ${first.name} --${copy} ${first.snapshots.before}\`.`
      : "";
    return {
      outcome: "rollback-incomplete",
      cause,
      message: message(`The rollback did not finish on ${names}: ${first.problem}`, "Run `creel up` next."),
      error: {
        code: "rollback_incomplete",
        hint: `\`creel logs ${first.name}\` shows the gateway's side.${restore}`,
        exitCode: Exit.rollbackIncomplete,
      },
    };
  }
  const returned = evidence.filter(({ outcome }) => outcome !== "untouched");
  const took = duration(Math.max(0, ...returned.map(({ timings }) => timings.rollback ?? 0)));
  const back = `${count(returned.length, "instance")} ${returned.length === 1 ? "is" : "are"} back on ${releases(returned.map(({ from }) => from))} (${took})`;
  const others = evidence.length - returned.length;
  const state =
    returned.length === 0
      ? "No instance was changed."
      : `${back}${others > 0 ? `; ${others} more never left it` : ""}.`;
  return { outcome: "rolled-back", cause, message: message(state), error };
}

function blame(op: Operation, setback: Setback): Required<Pick<Verdict, "cause" | "error">> & { lines: string[] } {
  if (op.signal.aborted) {
    const error = { code: "interrupted", hint: "Run the command again to start over.", exitCode: Exit.failed } as const;
    return { cause: "interrupted", lines: ["The rollout was interrupted."], error };
  }
  if ("error" in setback) {
    const known = setback.error instanceof CreelError ? setback.error : undefined;
    const { code = "failed", hint = "Run the command again.", exitCode = Exit.failed } = known ?? {};
    const cause = exitCode === Exit.usage ? "release" : "environment";
    return { cause, lines: [messageOf(setback.error)], error: { code, hint, exitCode } };
  }
  const fresh = setback.failures.filter(({ part: { evidence }, result }) => {
    const { before, rollback } = evidence.checks;
    const withoutRelease = [...before, ...(evidence.outcome === "stranded" ? [] : rollback)];
    return !failed(withoutRelease).some(({ check }) => check === result.check);
  });
  const lines = (fresh.length > 0 ? fresh : setback.failures)
    .slice(0, 5)
    .map(({ part, result }) => describeFailure(part.instance.name, result));
  if (fresh.length > 0) {
    const error = {
      code: "smoke_failed",
      hint: "Fix the release and deploy again.",
      exitCode: Exit.rolledBack,
    } as const;
    return { cause: "release", lines, error };
  }
  return {
    cause: "environment",
    lines: [
      ...lines,
      "  That check fails on the earlier release too, so the cause is the environment, not the release.",
    ],
    error: {
      code: "environment_failed",
      hint: "Fix what the check depends on, such as the model provider or a chat service, or the check itself. Then deploy again.",
      exitCode: Exit.failed,
    },
  };
}

function releases(ids: readonly string[]): string {
  const distinct = [...new Set(ids)];
  return `${distinct.length === 1 ? "release" : "releases"} ${list(distinct)}`;
}
