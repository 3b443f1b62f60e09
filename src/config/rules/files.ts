import { readdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { closest } from "../../support/suggest.ts";
import { absolute, isLocalPlugin, kindAt } from "../paths.ts";
import { type DeclaredPool, poolsOf } from "../pools.ts";
import type { Path, Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";

interface Reference {
  path: Path;
  written: string | undefined;
  /** Either kind will do when this is left out. */
  kind?: "file" | "folder";
}

/** Secret files and certificates are not looked for: a machine that only plans may rightly lack them. */
export function* fileProblems(fleet: Declared, dir: string): Generator<Problem> {
  for (const { path, written, kind } of references(fleet)) {
    if (written === undefined) continue;
    const target = absolute(dir, written);
    const found = kindAt(target);
    if (!found) yield { path, message: `${target} does not exist. ${cure(target)}` };
    else if (kind && found !== kind) yield { path, message: `${target} is a ${found}. Name a ${kind} instead.` };
  }
  const backups = absolute(dir, fleet.backups?.dir ?? ".");
  if (kindAt(backups) === "file") yield { path: ["backups", "dir"], message: `${backups} is a file. Name a folder.` };
}

function* references(fleet: Declared): Generator<Reference> {
  if (fleet.provider?.type === "ssh") {
    yield { path: ["provider", "knownHosts"], written: fleet.provider.knownHosts, kind: "file" };
  }
  yield* releaseReferences(fleet, []);
  for (const [name, pool] of poolsOf(fleet)) {
    yield { path: ["pools", name, "userData"], written: pool.userData?.file, kind: "file" };
    yield* releaseReferences(pool, ["pools", name]);
  }
}

function* releaseReferences(keys: Pick<DeclaredPool, "openclaw" | "skills">, at: Path): Generator<Reference> {
  yield { path: [...at, "skills"], written: keys.skills, kind: "folder" };
  yield { path: [...at, "openclaw", "config"], written: keys.openclaw?.config, kind: "file" };
  for (const [index, spec] of (keys.openclaw?.plugins ?? []).entries()) {
    if (isLocalPlugin(spec)) yield { path: [...at, "openclaw", "plugins", index], written: spec };
  }
}

function cure(missing: string): string {
  if (missing.includes("\\")) return "Write the path with forward slashes.";
  const meant = closest(basename(missing), namesIn(dirname(missing)));
  return meant
    ? `Did you mean ${meant}?`
    : "Create it, or correct the path, which starts from the fleet file's folder.";
}

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}
