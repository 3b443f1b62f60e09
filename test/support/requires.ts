import { spawnSync } from "node:child_process";

/**
 * For `describe.skipIf(lacks(...))`. Each need is a program, an absolute path or "root".
 * Under CI a missing one fails the suite, so that nothing is skipped unnoticed.
 */
export function lacks(...needs) {
  const has = (need) =>
    need === "root"
      ? process.getuid?.() === 0
      : spawnSync("sh", ["-c", 'command -v "$1" || test -e "$1"', "sh", need]).status === 0;
  const missing = needs.filter((need) => !has(need));
  if (missing.length > 0 && process.env.CI) throw new Error(`This suite needs ${missing.join(", ")}.`);
  return missing.length > 0;
}
