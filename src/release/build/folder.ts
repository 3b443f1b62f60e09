import { type Dirent, readdirSync, realpathSync, statSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { type Findings, show } from "../../openclaw/findings.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import { type Allowance, diskFile, type Files, nameProblem } from "./files.ts";
import { LeftOut, marksLocalFolder, type Reason, reasonToLeaveOut } from "./left-out.ts";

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
 *
 * Its calls are synchronous, since each takes less time than a trip through Node's thread pool.
 */
export async function readFolder(
  root: string,
  allowance: Allowance,
  findings: Findings,
  mayLinkTo: (target: string) => boolean = () => false,
): Promise<Files> {
  const files: Files = new Map();
  const leftOut = new LeftOut();

  /**
   * Gives the reason, if the entry is left out. `file` is the path that the user knows, and `path` the same with every
   * symlink above it resolved.
   */
  function visit(file: string, path: string, entry: Dirent, position: Position): Reason | undefined {
    if (entry.isDirectory()) return addFolder(file, path, position);
    if (!entry.isSymbolicLink()) return add(file, path, position);
    const real = targetOf(path);
    if (!real || position.above.includes(real)) return "link";
    const steps = relative(position.boundary, real).split(sep);
    if (steps[0] !== "..") return steps.some(reasonToLeaveOut) ? "link" : add(file, real, position);
    if (mayLinkTo(real)) return add(file, real, { ...position, boundary: real });
    const cure = "Put a copy of its target here instead.";
    findings.refuse({ file }, `This symlink leaves ${show({ file: root })}. ${cure}`);
    return undefined;
  }

  function add(file: string, real: string, position: Position): Reason | undefined {
    const stats = statSync(real);
    if (stats.isDirectory()) return addFolder(file, real, position);
    allowance.spend(file, stats.isFile() ? stats.size : 0);
    if (!stats.isFile()) return "special";
    files.set(position.key.join("/"), diskFile(file, stats));
    return undefined;
  }

  function addFolder(file: string, real: string, position: Position): Reason | undefined {
    if (position.above.includes(real)) return "link";
    allowance.spend(file, 0);
    const entries = entriesOf(real);
    if (entries.length === 0) return "empty";
    if (entries.some(({ name }) => marksLocalFolder(name))) return "local";
    visitChildren(file, real, entries, position);
    return undefined;
  }

  function visitChildren(dir: string, real: string, entries: Dirent[], position: Position): void {
    const { boundary } = position;
    const [above, within] = [[...position.above, real], join(dir, sep)];
    const seen = new Set<string>();
    for (const entry of entries) {
      const { name } = entry;
      // macOS may spell an accent as two code points. The release must not depend on that.
      const composed = name.normalize();
      const key = [...position.key, composed];
      const file = within + name;
      const problem = seen.has(composed)
        ? "Two names differ only in how accents are encoded. Rename one."
        : nameProblem(name);
      seen.add(composed);
      let reason = reasonToLeaveOut(name);
      if (!reason && problem) findings.refuse({ file }, problem);
      else reason ??= unlessUnreadable(file, () => visit(file, real + sep + name, entry, { key, above, boundary }));
      if (reason) leftOut.add(key.join("/"), reason);
    }
  }

  function unlessUnreadable<T>(file: string, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (error instanceof CreelError) throw error;
      findings.refuse({ file }, unreadable(error));
      return undefined;
    }
  }

  unlessUnreadable(root, () => {
    const real = realpathSync.native(root);
    visitChildren(root, real, entriesOf(real), { key: [], above: [], boundary: real });
  });
  leftOut.report(root, findings);
  return files;
}

function entriesOf(folder: string): Dirent[] {
  return readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
}

function targetOf(link: string): string | undefined {
  try {
    return realpathSync.native(link);
  } catch (error) {
    if (hasCode(error, "ENOENT", "ENOTDIR", "ELOOP")) return undefined;
    throw error;
  }
}

function unreadable(error: unknown): string {
  if (hasCode(error, "ENOENT", "ELOOP")) return "This does not exist. Correct the path in the fleet file.";
  if (hasCode(error, "ENOTDIR")) return "This is not a folder. Name the folder that holds it.";
  return `This cannot be read: ${messageOf(error)}. Check its permissions.`;
}
