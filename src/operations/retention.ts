import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import { type InstanceState, identify, isRunning } from "../model/instance.ts";
import type { Observation } from "../model/observation.ts";
import { selectPools } from "../model/select.ts";
import { observe } from "../observe/observe.ts";
import type { Consent, Step } from "../plan/step.ts";
import { forensicPastRetention, isSound } from "../policy/retention.ts";
import { failuresOf, throwFailures } from "../support/settle.ts";
import { removeSnapshots } from "./snapshots.ts";

/** Deletes the forensic snapshots and the copies in `set-aside/` that are past `retention`. It wakes no sleeper. */
export async function enforceRetention(op: Operation, consent: Consent, pool: string | undefined, reason: string) {
  const { retention } = op.config;
  const pools = pool === undefined ? undefined : selectPools(op.config, pool).map(({ name }) => name);
  const found = await observe(op, pools);
  const snapshots = found.snapshots.filter((snapshot) => pools?.includes(identify(snapshot).pool) ?? true);
  const expired = forensicPastRetention(snapshots, found.instances, retention.forensic, op.clock.now());
  if (expired.length > 0) await removeSnapshots(op, consent, expired, "past retention.forensic");
  if (retention.setAside === "forever") return;

  // Each host is locked by itself, so one that is busy holds up no other.
  const failures = await failuresOf(found.instances.filter(mayPrune), (instance) =>
    execute(op, consent, {
      scope: { listing: { ...found, instances: [instance] }, instances: [instance.name] },
      recover: false,
      edit: ({ instances }: Observation) => ({
        tasks: instances
          .filter(mayPrune)
          .map(({ name }): Step => ({ action: "prune-set-aside", target: name, reason })),
      }),
    }),
  );
  throwFailures(failures.map(({ item, error }) => ({ item: item.name, error })));
}

function mayPrune(instance: InstanceState): boolean {
  return isRunning(instance) && isSound(instance);
}
