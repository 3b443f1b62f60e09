import { CreelError } from "../support/errors.ts";
import type { Finding } from "./provider.ts";

/** One of Creel's own errors, as `doctor` shows it. Any other error is thrown on. */
export function findingOf(error: unknown): Finding {
  if (!(error instanceof CreelError)) throw error;
  return { level: "error", message: error.message, hint: error.hint };
}
