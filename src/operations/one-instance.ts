import type { Operation } from "../context/operation.ts";
import { type Executed, execute, type Found } from "../engine/execute.ts";
import { scopeOf } from "../engine/lock.ts";
import type { RunOptions } from "../engine/run.ts";
import type { InstanceState } from "../model/instance.ts";
import { selectInstance } from "../model/select.ts";
import type { Spec } from "../plan/spec.ts";
import type { Consent } from "../plan/step.ts";

/** Locks the instance that `word` names, and runs the spec that `edit` gives for it. */
export async function changeInstance(
  op: Operation,
  consent: Consent,
  word: string,
  edit: (instance: InstanceState, found: Found) => Spec | Promise<Spec>,
  options: RunOptions = {},
): Promise<Executed & { instance: InstanceState }> {
  const scope = await scopeOf(op, [word]);
  const { promise: chosen, resolve } = Promise.withResolvers<InstanceState>();
  const executed = await execute(op, consent, {
    ...options,
    scope,
    edit(found) {
      const instance = selectInstance(found.instances, scope.instances[0] ?? word);
      resolve(instance);
      return edit(instance, found);
    },
  });
  return { ...executed, instance: await chosen };
}
