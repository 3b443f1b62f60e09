import { readdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { closest } from "../../support/suggest.ts";
import { isPerInstance, pathFor } from "../layers.ts";
import { absolute, isLocalPlugin, kindAt } from "../paths.ts";
import { type DeclaredPool, poolsOf, possibleShortNames } from "../pools.ts";
import type { Path, Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";
import { filesOf } from "../schema/provider.ts";
import { isInlineKey, readSshKeys } from "../ssh-keys.ts";

interface Reference {
  path: Path;
  written: string | undefined;
  /** Either kind will do when this is left out. */
  kind?: "file" | "folder";
  /** The short names that `${INSTANCE}` stands for, where it is allowed. */
  instances?: string[];
}

/** Secret files and certificates are not looked for: a machine that only plans may rightly lack them. */
export function* fileProblems(fleet: Declared, dir: string): Generator<Problem> {
  for (const { path, written, kind, instances } of references(fleet)) {
    if (written === undefined) continue;
    const perInstance = instances !== undefined && isPerInstance(written);
    const targets = (perInstance ? instances.map((short) => pathFor(written, short)) : [written]).map((each) =>
      absolute(dir, each),
    );
    const [first] = targets;
    if (first !== undefined && !targets.some(kindAt)) {
      const others = targets.length > 1 ? ", and no other instance has this path either" : "";
      yield { path, message: `${first} does not exist${others}. ${cure(first, instances !== undefined)}` };
    }
    for (const target of targets) {
      const found = kindAt(target);
      if (found && kind && found !== kind) yield { path, message: `${target} is a ${found}. Name a ${kind} instead.` };
    }
  }
  for (const { path, entry } of sshKeyEntries(fleet)) {
    const fault = (isInlineKey(entry) || kindAt(absolute(dir, entry)) === "file") && readSshKeys(entry, dir).fault;
    if (fault) yield { path, message: fault };
  }
  const backups = absolute(dir, fleet.backups?.dir ?? ".");
  if (kindAt(backups) === "file") yield { path: ["backups", "dir"], message: `${backups} is a file. Name a folder.` };
}

function sshKeyEntries({ sshKeys }: Declared): { path: Path; entry: string }[] {
  return (sshKeys ?? []).map((entry, index, { length }) => ({
    path: ["sshKeys", ...(length > 1 ? [index] : [])],
    entry,
  }));
}

function* references(fleet: Declared): Generator<Reference> {
  for (const { path, entry } of sshKeyEntries(fleet))
    if (!isInlineKey(entry)) yield { path, written: entry, kind: "file" };
  for (const [key, written] of filesOf(fleet.provider)) yield { path: ["provider", key], written, kind: "file" };
  yield* releaseReferences(fleet, [], () => [
    ...new Set(poolsOf(fleet).flatMap(([, pool]) => possibleShortNames(pool))),
  ]);
  for (const [name, pool] of poolsOf(fleet)) {
    yield { path: ["pools", name, "userData"], written: pool.userData?.file, kind: "file" };
    yield* releaseReferences(pool, ["pools", name], () => possibleShortNames(pool));
  }
}

function* releaseReferences(
  keys: Pick<DeclaredPool, "openclaw" | "skills" | "workspace">,
  at: Path,
  shortNames: () => string[],
): Generator<Reference> {
  const layers = (key: Path, paths: string[] | undefined, kind: "file" | "folder") =>
    (paths ?? []).map((written, index, { length }): Reference => {
      const instances = isPerInstance(written) ? shortNames() : [];
      return { path: [...at, ...key, ...(length > 1 ? [index] : [])], written, kind, instances };
    });
  yield* layers(["skills"], keys.skills, "folder");
  yield* layers(["workspace"], keys.workspace, "folder");
  yield* layers(["openclaw", "config"], keys.openclaw?.config, "file");
  for (const [index, spec] of (keys.openclaw?.plugins ?? []).entries()) {
    if (isLocalPlugin(spec)) yield { path: [...at, "openclaw", "plugins", index], written: spec };
  }
}

function cure(missing: string, takesInstance: boolean): string {
  if (takesInstance && /\$\{?\w/.test(missing)) return "The only variable in a path is ${INSTANCE}.";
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
