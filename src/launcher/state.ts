import {
  type Dirent,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { dirname, join } from "node:path";
import type { Site } from "./site.ts";

/**
 * Skills in `<state>/skills` outrank the bundled ones, and through this link they follow `current`.
 * It is absolute because OpenClaw 2026.9.4 archives no relative link that leaves the state.
 */
export function linkSkills(state: string, site: Site): void {
  const link = join(state, "skills");
  const found = lstatSync(link, { throwIfNoEntry: false });
  // A real folder there is the agent's own.
  if (found && !found.isSymbolicLink()) renameSync(link, `${link}.replaced-${Math.round(found.ctimeMs)}`);
  relink(link, join(site.home, "current", site.bundle.skillsFolder));
}

/** Atomic. */
export function relink(link: string, target: string): void {
  const draft = `${link}.${process.pid}.tmp`;
  rmSync(draft, { force: true });
  symlinkSync(target, draft);
  renameSync(draft, link);
}

/** Puts a link in the place of whatever is there. */
export function link(path: string, target: string): void {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found?.isSymbolicLink() && readlinkSync(path) === target) return;
  if (found?.isDirectory()) rmSync(path, { recursive: true });
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  relink(path, target);
}

export function entriesOf(folder: string): string[] {
  return childrenOf(folder).map(({ name }) => join(folder, name));
}

/** Everything below a folder, by relative path, except what `keeps` turns down. It follows no link. */
export function* walk(
  root: string,
  keeps: (path: string) => boolean = () => true,
  folder = "",
): Generator<{ path: string; entry: Dirent }> {
  for (const entry of childrenOf(join(root, folder))) {
    const path = join(folder, entry.name);
    if (!keeps(path)) continue;
    yield { path, entry };
    if (entry.isDirectory()) yield* walk(root, keeps, path);
  }
}

/** A running agent may remove a folder at any moment. */
function childrenOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch (error) {
    if (existsSync(join(folder, "/"))) throw error;
    return [];
  }
}
