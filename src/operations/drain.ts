import type { Operation } from "../context/operation.ts";
import type { Found } from "../engine/execute.ts";
import { balancerOf, type Instance, type InstanceState } from "../model/instance.ts";
import { servingIn } from "../model/observation.ts";
import { assertRunning, declared } from "../model/select.ts";
import type { Spec } from "../plan/spec.ts";
import type { Consent } from "../plan/step.ts";
import { throwFailures } from "../support/settle.ts";
import { changeInstance } from "./one-instance.ts";

/** Does somebody else's work while an instance is locked, out of its load balancer and stopped. Gives its name. */
export async function whileDrained(
  op: Operation,
  consent: Consent,
  word: string,
  reason: string,
  work: (instance: string) => Promise<void>,
): Promise<string> {
  const edit = (instance: InstanceState, found: Found): Spec => {
    throwFailures(found.unrecovered);
    assertRunning(instance);
    const { name: target } = declared(op, instance);
    const balancer = balancerOf(instance);
    if (balancer !== undefined && servingIn(found)(instance.pool) <= 1) {
      op.report("warning", target, `Load balancer ${balancer} has no other member to serve meanwhile.`);
    }
    return { tasks: [{ action: "drain", target, reason }] };
  };
  const whileDown = ({ name }: Instance) => {
    op.report("done", name, "is out of service");
    return work(name);
  };
  return (await changeInstance(op, consent, word, edit, { whileDown })).instance.name;
}
