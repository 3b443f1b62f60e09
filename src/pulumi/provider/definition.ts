import { dirname, resolve } from "node:path";
import { z } from "zod";
import { buildFleet } from "../../config/build.ts";
import { parseFleet } from "../../config/load.ts";
import { fleet } from "../../config/schema/fleet.ts";
import type { FleetConfig, Pool } from "../../config/types.ts";
import { selectInstance } from "../../model/select.ts";
import { assertFormat } from "../../support/errors.ts";
import { sha256 } from "../../support/hash.ts";

export const DEFINITION_FORMAT = 1;

const definition = z.object({
  format: z.number(),
  /** From the program's folder, where Pulumi also starts the provider, so that the state suits any checkout. */
  file: z.string(),
  finalSnapshot: z.boolean(),
  /** Pulumi sorts the keys of a mapping. */
  poolOrder: z.array(z.string()),
  settings: z.record(z.string(), z.unknown()),
});

/** The input that tells a resource its fleet. A refresh or a destroy runs no program, and has only this to go by. */
export type Definition = z.infer<typeof definition>;

export function definitionIn(properties: unknown): Definition {
  const { definition: found } = z.object({ definition: z.looseObject({ format: z.number() }) }).parse(properties);
  assertFormat("This stack's state", found.format, DEFINITION_FORMAT);
  return definition.parse(found);
}

export function validate({ settings, file }: Definition): void {
  parseFleet(settings, { dir: dirname(file) });
}

/** For settings that were valid once. The files that they name may be gone by the time a resource is deleted. */
export function configOf({ settings, file, poolOrder }: Definition): FleetConfig {
  const config = buildFleet(fleet.parse(settings), resolve(file));
  return { ...config, pools: config.pools.toSorted((a, b) => poolOrder.indexOf(a.name) - poolOrder.indexOf(b.name)) };
}

export function declaredInstance(config: FleetConfig, word: string): { name: string; pool: Pool } {
  const declared = config.pools.flatMap((pool) => pool.instances.map((name) => ({ name, pool, server: undefined })));
  // As an ending, `web-1` would also fit an instance of the pool `old-web`.
  return declared.find(({ name }) => name === `${config.name}-${word}`) ?? selectInstance(declared, word);
}

/** Stands in for settings in a derived input, which Pulumi would not keep secret if they were. */
export function digest(value: unknown): string {
  return sha256(JSON.stringify(value)).slice(0, 12);
}
