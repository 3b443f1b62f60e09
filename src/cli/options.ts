import { type Command, InvalidArgumentError, Option } from "commander";
import type { UpOptions } from "../operations/up.ts";

export function wholeNumber(text: string): number {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a whole number.");
}

export const INSTANCE = "an instance's name, or an ending that only it has";

export function serverOption(): Option {
  return new Option("-s, --server <server>", "an instance's name, or its server's id");
}

export interface RolloutFlags {
  pool?: string;
  snapshot: boolean;
  report?: string;
}

export function withRolloutFlags(command: Command): Command {
  return command
    .option("--pool <pool>", "only this pool")
    .option("--report <dir>", "where to write the report, instead of .creel/reports/")
    .option("--no-snapshot", "take no snapshot before an instance changes");
}

export function rolloutOptions({ pool, snapshot, report }: RolloutFlags): UpOptions & { pool: string | undefined } {
  return { pool, snapshot, reportDir: report };
}
