import { z } from "zod";
import { assertFormat } from "../support/errors.ts";

const versioned = z.object({ format: z.number() });

/** Reads a stored document. Its `format` is looked at first, since a later one may have changed all the rest. */
export function parseDocument<T>(what: string, supported: number, schema: z.ZodType<T>, document: unknown): T {
  assertFormat(what, versioned.parse(document).format, supported);
  return schema.parse(document);
}
