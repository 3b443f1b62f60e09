import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** A path in Creel's own package. This file is as deep in `dist/` as it is in `src/`. */
export function packagePath(path: string): string {
  return fileURLToPath(new URL(`../../${path}`, import.meta.url));
}

export function packageVersion(): string {
  const { version }: { version: string } = JSON.parse(readFileSync(packagePath("package.json"), "utf8"));
  return version;
}
