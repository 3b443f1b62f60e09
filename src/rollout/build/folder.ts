import { readdir, realpath, stat } from "node:fs/promises";
import { join, relative, sep } from "node:path";
import { type Findings, show } from "../../openclaw/findings.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import { type Allowance, type Files, isLeftOut, nameProblem } from "./files.ts";

/** Lists the files that a folder gives to a release. Symlinks within it are followed, so a release holds none. */
export async function readFolder(root: string, allowance: Allowance, findings: Findings): Promise<Files> {
  const files: Files = new Map();

  /** `above` holds the real paths of the folders that lead here, the root first. */
  async function visit(file: string, key: string[], above: string[]): Promise<void> {
    try {
      const real = await realpath(file);
      const problem = nameProblem(key.at(-1) ?? "") ?? linkProblem(real, above);
      if (problem) return findings.refuse({ file }, problem);
      const stats = await stat(real);
      allowance.spend(file, stats.isFile() ? stats.size : 0);
      if (stats.isDirectory()) await visitChildren(file, key, [...above, real]);
      else if (key.length === 0) findings.refuse({ file }, "This is not a folder. Name the folder that holds it.");
      else if (!stats.isFile()) findings.refuse({ file }, "This is a socket, pipe or device. Remove it.");
      // Only the owner's bit: the others depend on the umask.
      else files.set(key.join("/"), { path: file, executable: (stats.mode & 0o100) !== 0 });
    } catch (error) {
      if (error instanceof CreelError) throw error;
      findings.refuse({ file }, nameProblem(key.at(-1) ?? "") ?? unreadable(error, key.length === 0));
    }
  }

  async function visitChildren(dir: string, key: string[], above: string[]): Promise<void> {
    const seen = new Set<string>();
    for (const name of (await readdir(dir)).filter((name) => !isLeftOut(name)).sort()) {
      // macOS may spell an accent as two code points. The release must not depend on that.
      const composed = name.normalize();
      const file = join(dir, name);
      if (seen.has(composed))
        findings.refuse({ file }, "Two names differ only in how accents are encoded. Rename one.");
      else await visit(file, [...key, composed], above);
      seen.add(composed);
    }
  }

  function linkProblem(real: string, above: string[]): string | undefined {
    const steps = relative(above[0] ?? real, real).split(sep);
    if (steps[0] === "..") return `This symlink leaves ${show({ file: root })}. Put a copy of its target here instead.`;
    if (steps.some(isLeftOut)) return "This symlink points to a file that stays out of releases. Remove it.";
    if (above.includes(real)) return "This symlink loops back to a folder that holds it. Remove it.";
    return undefined;
  }

  await visit(root, [], []);
  return files;
}

function unreadable(error: unknown, isRoot: boolean): string {
  if (hasCode(error, "ELOOP")) return "This symlink loops back to itself. Remove it.";
  if (!hasCode(error, "ENOENT", "ENOTDIR")) return `This cannot be read: ${messageOf(error)}. Check its permissions.`;
  return isRoot ? "This does not exist. Correct the path in the fleet file." : "This symlink is broken. Remove it.";
}
