import type { StepEvidence } from "../release/evidence.ts";
import type { Operation, StepTime } from "./operation.ts";

const partName = (step: string, part: string) => `${step} > ${part}`;

/** Does `work` and reports its time, even if it fails. What is timed under the operation that it gets is a part of it. */
export async function timed<T>(
  op: Operation,
  target: string,
  step: string,
  work: (op: Operation) => Promise<T>,
): Promise<T> {
  const startedAt = op.clock.now();
  try {
    return await work({ ...op, reportTime: (part) => op.reportTime({ ...part, step: partName(step, part.step) }) });
  } finally {
    op.reportTime({ target, step, startedAt, ms: op.clock.now() - startedAt });
  }
}

/** The same operation, whose step times are also added to `times`. */
export function collectingTimes(op: Operation, times: StepTime[]): Operation {
  return {
    ...op,
    reportTime(time) {
      times.push(time);
      op.reportTime(time);
    },
  };
}

/** One target's times, counted from `origin`. A step ends after its parts, and is listed before them. */
export function timeline(times: readonly StepTime[], origin: number): StepEvidence[] {
  const listed: StepEvidence[] = [];
  for (const { step, startedAt, ms } of times) {
    const startMs = startedAt - origin;
    const firstPart = listed.findIndex(
      (other) => other.startMs >= startMs && other.step.startsWith(partName(step, "")),
    );
    listed.splice(firstPart < 0 ? listed.length : firstPart, 0, { step, startMs, ms });
  }
  return listed;
}
