import type { Declared } from "../schema/fleet.ts";
import { suggestion } from "../schema/shapes.ts";

export function noPool(written: string, fleet: Declared): string {
  return `There is no pool ${written}. ${suggestion(written, Object.keys(fleet.pools), "pools")}`;
}

/** It never repeats what was written, which may be the secret's value. */
export function noSecret(written: string, declared: readonly string[]): string {
  const cure = declared.length > 0 ? suggestion(written, declared, "secrets") : "Declare it under secrets.";
  return `No secret of this name is declared. ${cure}`;
}
