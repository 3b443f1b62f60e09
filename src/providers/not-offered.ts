import type { UnknownKind } from "../support/error-codes/catalog.ts";
import { type CreelError, usageError } from "../support/errors.ts";
import { list } from "../support/words.ts";

export function notOffered(
  service: string,
  what: UnknownKind,
  name: string,
  choices: readonly (string | null)[],
): CreelError {
  const known = choices.filter((choice) => choice !== null);
  return usageError(`unknown_${what}`, `${service} has no ${what} ${name}.`, `Choose from ${list(known, 40)}.`);
}
