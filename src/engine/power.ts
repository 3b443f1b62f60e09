import { Journal } from "../context/journal.ts";
import { bestEffort, type Operation } from "../context/operation.ts";
import { balancerOf, type Instance, type InstanceState, isRunning, neverContacted } from "../model/instance.ts";
import { rulesOutChoice } from "../plan/placement.ts";
import type { StepOf } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import { markBeforePowerOff, markServer, unmark } from "../steps/labels.ts";
import { powerCycle } from "../steps/power-cycle.ts";
import { withdraw } from "./remove.ts";
import { restart } from "./restart.ts";

/** Powers a server off until a person starts it. */
export async function stop(op: Operation, found: InstanceState, instance: Instance): Promise<void> {
  const { name, server } = instance;
  if (isRunning(found) && balancerOf(found) !== undefined && found.host.current) {
    await bestEffort(op, name, "record that it is to rejoin", () =>
      new Journal(instance, found.host.record).write(op, { joining: true }),
    );
  }
  if (found.marks.powerCycle !== undefined) await markServer(op, server, { powerCycle: null });
  if (isRunning(found) && op.provider.lifecycle) await markBeforePowerOff(op, instance, found.host);
  await withdraw(op, found);
  op.report("step", name, "powering off");
  await op.connections.close(server);
  const stopped = await need(op.provider, "power").stop(server, op.signal);
  // A sleeper would be woken again. One whose new server has never been contacted still sleeps in its snapshot.
  if (!neverContacted(server))
    await unmark(op, { name, server: stopped }, { asleep: null, wakeAt: null, timetable: null });
}

export async function reboot(op: Operation, instance: Instance, found: InstanceState): Promise<void> {
  const work = async () => {
    op.report("step", instance.name, "rebooting");
    await need(op.provider, "power").reboot(instance.server, op.signal);
    await op.connections.close(instance.server);
  };
  const settled = isRunning(found) && found.host.record.verified && !found.host.record.pending;
  await powerCycle(op, instance, () => (settled ? restart(op, instance, work) : work()));
}

/** Takes the first of these plans that the provider has room for, and gives its name. */
export async function resize(
  op: Operation,
  instance: Instance,
  { plans, growDisk = false }: StepOf<"resize">,
): Promise<string> {
  let { server } = instance;
  const work = async () => {
    for (const plan of plans) {
      op.report("step", instance.name, `resizing to ${plan}`);
      try {
        server = await need(op.provider, "lifecycle").resize(server, plan, op.signal, { growDisk });
        return await op.connections.close(server);
      } catch (error) {
        if (!rulesOutChoice(error) || plan === plans.at(-1)) throw error;
      }
    }
  };
  await powerCycle(op, instance, () => restart(op, instance, work));
  return server.plan;
}
