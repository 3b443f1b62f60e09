import type { Operation } from "../rollout/operation.ts";
import { lacking, readDeclared } from "../rollout/secrets.ts";
import { failuresOf, throwFailures } from "../support/settle.ts";
import { type Change, only } from "./change.ts";
import { isRunning, type Observation, poolNamed, sleptThroughRotation } from "./observation.ts";

/** A secret that is missing should stop a change before it has bought a server, not after. */
export async function assertSecretsAvailable(
  op: Operation,
  observation: Observation,
  changes: readonly Change[],
): Promise<void> {
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  const failures = await failuresOf(
    only(changes, "create", "provision", "secrets", "deploy", "wake"),
    async (change) => {
      const instance = found.get(change.target);
      if (change.action === "wake" && !(instance && sleptThroughRotation(instance))) return;
      const pool = poolNamed(op.config, change.action === "create" ? change.pool : (instance?.pool ?? ""));
      const present = instance && isRunning(instance) ? instance.host.secrets : {};
      if (pool) await readDeclared(op, pool, change.target, lacking(pool, present));
    },
  );
  throwFailures(failures.map(({ item, error }) => ({ item: item.target, error })));
}
