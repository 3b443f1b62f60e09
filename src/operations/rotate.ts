import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import type { Rotated } from "../engine/rotate.ts";
import { assertRunning, selectPools, unknown } from "../model/select.ts";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { editing } from "../plan/spec.ts";
import type { Consent } from "../plan/step.ts";
import { throwFailures } from "../support/settle.ts";
import { assertReachable } from "./deploy.ts";

export interface RotateOptions {
  /** One secret. By default, the gateway tokens and every declared secret whose source has a new value. */
  name?: string | undefined;
  pool?: string | undefined;
  reason: string;
}

/** Changes secrets on every instance, or on none. */
export async function rotateSecrets(
  op: Operation,
  consent: Consent,
  { name, pool, reason }: RotateOptions,
): Promise<Rotated> {
  const candidates = selectPools(op.config, pool);
  const namesIn = ({ secrets }: Pool) => [...new Set([GATEWAY_TOKEN, ...Object.keys(secrets)])];
  const pools = candidates.filter((candidate) => name === undefined || namesIn(candidate).includes(name));
  if (name !== undefined && pools.length === 0)
    throw unknown("secret", name, [...new Set(candidates.flatMap(namesIn))], "");

  const rotating = (each: Pool) => ({
    secrets: name === undefined ? namesIn(each) : [name],
    reason: `${name ?? "all secrets"}: ${reason}`,
  });
  const { rotated } = await execute(op, consent, {
    scope: { pools: pools.map((each) => each.name), confirmsSleepers: true },
    edit(found) {
      throwFailures(found.unrecovered);
      assertReachable(found, pools);
      // Without labels, nothing would tell a stopped host later that its secrets are old.
      if (!op.provider.lifecycle) for (const instance of found.instances) assertRunning(instance);
      return {
        pools: new Map(pools.map((each) => [each.name, { rotate: rotating(each) }])),
        instances: editing(found.instances, {}),
      };
    },
  });
  return rotated ?? { instances: [], deferred: [] };
}
