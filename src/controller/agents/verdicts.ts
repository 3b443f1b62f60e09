import { usageError } from "../../support/errors.ts";
import { type Ending, summaryOf, type Task, targetOf } from "./task.ts";
import type { Tasks } from "./tasks.ts";

export type Verdict = "approve" | "deny" | "cancel";

export const LAPSED: Ending = {
  state: "lapsed",
  result: { code: "lapsed", message: "Nobody approved it in time.", hint: "Ask again if it is still needed." },
};

export function cancelled(by: string, begun: boolean): Ending {
  const message = `${by} cancelled it.${begun ? " What it had done by then stays done." : ""}`;
  return { state: "cancelled", result: { code: "cancelled", message } };
}

export function isOverdue({ state, expiresAt = Infinity }: Task, now: number): boolean {
  return state === "waiting-for-approval" && now >= expiresAt;
}

/** Approves, denies or cancels a task. Whether `by` may is the caller's to check. */
export async function pass(tasks: Tasks, verdict: Verdict, id: string, by: string): Promise<Task> {
  const at = tasks.clock.now();
  const task = await tasks.change(id, (open) => (isOverdue(open, at) ? LAPSED : after(verdict, open, by)));
  if (!task || task.state === "lapsed") {
    const { state } = task ?? (await tasks.get(id));
    const message = `Task ${id} is ${state}, so it is too late to ${verdict} it.`;
    throw usageError("too_late", message, state === "running" ? "Cancel it to stop it." : "Make a new request.");
  }
  const { order, asker } = task;
  const reason = `task ${id} of ${asker.name}: ${summaryOf(order)}`;
  await tasks.store.record({ at, actor: by, action: verdict, target: targetOf(order), reason, outcome: "done" });
  return task;
}

function after(verdict: Verdict, task: Task, by: string): Task | Ending | undefined {
  if (task.state === "running")
    return verdict === "cancel" ? { ...task, cancelledBy: task.cancelledBy ?? by } : undefined;
  switch (verdict) {
    case "approve":
      return { ...task, state: "running", approvedBy: by };
    case "deny":
      return { state: "denied", result: { code: "denied", message: `${by} denied it.` } };
    case "cancel":
      return cancelled(by, false);
  }
}
