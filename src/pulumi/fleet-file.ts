import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { stringify } from "yaml";
import { kindAt } from "../config/paths.ts";
import { writeAtomically } from "../store/atomic-file.ts";
import { usageError } from "../support/errors.ts";

const MARK = "# Written by Pulumi";

export function assertWritable(file: string): void {
  const kind = kindAt(file);
  if (!kind || (kind === "file" && readFileSync(file, "utf8").startsWith(MARK))) return;
  throw usageError(
    "fleet_file_exists",
    `${resolve(file)} was not written by Pulumi, so it is left alone. Read it with \`file\`, or change \`writeTo\`.`,
    "Nothing was changed.",
  );
}

export function writeFleetFile(file: string, settings: unknown): Promise<void> {
  return writeAtomically(
    file,
    `${MARK} for the creel command. Each \`pulumi up\` replaces it.\n${stringify(settings)}`,
  );
}
