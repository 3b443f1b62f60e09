import { call } from "./api.ts";
import { confirm, type Deed } from "./dialogs.ts";
import { h } from "./dom.ts";
import { count } from "./format.ts";
import type { Model } from "./model.ts";
import type { Rehearsal, Task } from "./wire.ts";

const REASON = "asked for on the dashboard";

export function sleepButton(model: Model, instance: string): HTMLElement {
  return button("Sleep", `Put ${instance} to sleep`, () =>
    order(
      model,
      { action: "sleep", instance },
      "The instance finishes its turns first. It keeps its memory, and answers nobody until it is woken.",
    ),
  );
}

export function wakeButton(model: Model, instance: string): HTMLElement {
  return button("Wake", `Wake ${instance}`, () =>
    order(
      model,
      { action: "wake", instance },
      "The instance starts on its pool's release. If it is hibernating, it gets a new server, which is billed.",
    ),
  );
}

/** A dry run names the release first, and that release is the one asked for, whatever is deployed meanwhile. */
export function rollbackButton(model: Model, pool: string): HTMLElement {
  return button("Roll back", `Roll back ${pool}`, async () => {
    const { changes } = await call<Rehearsal>("tasks", { action: "rollback", pool, reason: REASON, dryRun: true });
    const release = changes[0]?.release;
    if (!release) throw new Error("There is nothing to roll back.");
    const consequence = `This returns ${count(changes.length, "instance")} to release ${release}. The agents keep their memory.`;
    return order(model, { action: "rollback", pool, release }, consequence);
  });
}

export function verdictButton(model: Model, task: Task, verdict: "Approve" | "Deny" | "Stop"): HTMLElement {
  const route = { Approve: "approve", Deny: "deny", Stop: "cancel" }[verdict];
  return button(verdict, `${verdict}: ${task.summary}`, () => ({
    consequence: `${task.caller} gave this reason: “${task.reason}”`,
    act: () => call(`tasks/${encodeURIComponent(task.id)}/${route}`, {}).then(model.refresh),
  }));
}

function order(model: Model, request: object, consequence: string): Deed {
  return { consequence, act: () => call("tasks", { ...request, reason: REASON }).then(model.refresh) };
}

function button(verb: string, label: string, deed: () => Deed | Promise<Deed>): HTMLElement {
  return h(
    "button",
    { "data-key": verb, "aria-label": label, onclick: () => confirm(`${label}?`, verb, deed()) },
    verb,
  );
}
