import { readdir, realpath, stat } from "node:fs/promises";
import { join, relative, sep } from "node:path";
import { type Findings, show } from "../../openclaw/findings.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import { type Allowance, diskFile, type Files, nameProblem } from "./files.ts";
import { LeftOut, marksLocalFolder, reasonToLeaveOut } from "./left-out.ts";

interface Position {
  /** The path in the release. */
  key: string[];
  /** The real paths of the folders that lead here. */
  above: string[];
  /** The real path of the folder that symlinks must stay within. */
  boundary: string;
}

/**
 * Lists the files that a folder gives to a release, and names what it leaves out. A symlink is replaced by its target,
 * which must lie within the folder unless `mayLinkTo` allows it.
 */
export async function readFolder(
  root: string,
  allowance: Allowance,
  findings: Findings,
  mayLinkTo: (target: string) => boolean = () => false,
): Promise<Files> {
  const files: Files = new Map();
  const leftOut = new LeftOut();

  async function visit(file: string, { key, above, boundary }: Position): Promise<void> {
    const path = key.join("/");
    const real = await realpath(file).catch((error: unknown) => {
      if (!hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) throw error;
    });
    if (!real || above.includes(real)) return leftOut.add(path, "link");
    const steps = relative(boundary, real).split(sep);
    const leaves = steps[0] === "..";
    if (leaves && !mayLinkTo(real)) {
      const cure = "Put a copy of its target here instead.";
      return findings.refuse({ file }, `This symlink leaves ${show({ file: root })}. ${cure}`);
    }
    if (!leaves && steps.some(reasonToLeaveOut)) return leftOut.add(path, "link");

    const stats = await stat(real);
    allowance.spend(file, stats.isFile() ? stats.size : 0);
    if (stats.isFile()) return void files.set(path, diskFile(file, stats));
    if (!stats.isDirectory()) return leftOut.add(path, "special");
    const names = await readdir(real);
    if (names.length === 0) return leftOut.add(path, "empty");
    if (names.some(marksLocalFolder)) return leftOut.add(path, "local");
    await visitChildren(file, names, { key, above: [...above, real], boundary: leaves ? real : boundary });
  }

  async function visitChildren(dir: string, names: string[], position: Position): Promise<void> {
    const seen = new Set<string>();
    for (const name of names.sort()) {
      // macOS may spell an accent as two code points. The release must not depend on that.
      const composed = name.normalize();
      const key = [...position.key, composed];
      const file = join(dir, name);
      const reason = reasonToLeaveOut(name);
      const problem = seen.has(composed)
        ? "Two names differ only in how accents are encoded. Rename one."
        : nameProblem(name);
      seen.add(composed);
      if (reason) leftOut.add(key.join("/"), reason);
      else if (problem) findings.refuse({ file }, problem);
      else await visit(file, { ...position, key }).catch((error: unknown) => refuseUnreadable(file, error));
    }
  }

  function refuseUnreadable(file: string, error: unknown): void {
    if (error instanceof CreelError) throw error;
    findings.refuse({ file }, unreadable(error));
  }

  try {
    const real = await realpath(root);
    await visitChildren(root, await readdir(real), { key: [], above: [real], boundary: real });
  } catch (error) {
    refuseUnreadable(root, error);
  }
  leftOut.report(root, findings);
  return files;
}

function unreadable(error: unknown): string {
  if (hasCode(error, "ENOENT", "ELOOP")) return "This does not exist. Correct the path in the fleet file.";
  if (hasCode(error, "ENOTDIR")) return "This is not a folder. Name the folder that holds it.";
  return `This cannot be read: ${messageOf(error)}. Check its permissions.`;
}
