import { readFile } from "node:fs/promises";
import { hasCode } from "./errors.ts";

export function readIfPresent(file: string): Promise<string | undefined> {
  return readFile(file, "utf8").catch((error: unknown) => {
    if (hasCode(error, "ENOENT")) return undefined;
    throw error;
  });
}
