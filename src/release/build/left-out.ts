import type { Findings } from "../../openclaw/findings.ts";
import { list } from "../../support/words.ts";

const MOST_NAMED = 20;

/** Why something stays out of a release, and what to do about it. Nobody misses litter, so it is not reported. */
const REASONS = {
  litter: undefined,
  secrets: "Such files often hold secrets. Declare those under `secrets`, or rename a file that holds none.",
  editor: "These look like an editor's backups or settings. Rename any that an instance needs.",
  local: "Environments and caches work only on the machine that made them. Install what is needed with `setup`.",
  empty: "A release holds no empty folders. Put a file in any that an instance needs.",
  link: "These symlinks are broken, loop, or point to something that is left out. Fix or remove them.",
  special: "A release holds no sockets, pipes or devices. Remove them.",
};
export type Reason = keyof typeof REASONS;

const BY_NAME: [RegExp, Reason][] = [
  [/^\.(git|hg|svn|jj|creel|DS_Store|pytest_cache|mypy_cache|ruff_cache|ipynb_checkpoints|eslintcache)$/, "litter"],
  [/^(__pycache__|__MACOSX|Thumbs\.db|desktop\.ini|#.*#)$/i, "litter"],
  [/^(\._|\.#|~\$)|(~|\.sw[nop]|\.pyc|:Zone\.Identifier)$/, "litter"],
  [/^(\.env.*|.*\.env|\.npmrc|\.netrc)$/i, "secrets"],
  [/^\.(idea|vscode)$|\.(orig|rej|bak)$/, "editor"],
  [/^\.(venv|tox|nox|direnv|devenv|pixi|cache|turbo|parcel-cache|gradle|terraform)$/, "local"],
];

/** What marks a Python or Conda environment, or a cache such as Cargo's, whatever its folder is called. */
const LOCAL_MARKERS = ["pyvenv.cfg", "conda-meta", "CACHEDIR.TAG"];

export function reasonToLeaveOut(name: string): Reason | undefined {
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
}

export function marksLocalFolder(name: string): boolean {
  return LOCAL_MARKERS.includes(name);
}

/** What one folder or tarball does not give to a release. */
export class LeftOut {
  readonly #paths = new Map<Reason, Set<string>>();

  add(path: string, reason: Reason): void {
    this.#paths.set(reason, (this.#paths.get(reason) ?? new Set<string>()).add(path));
  }

  /** One warning for each reason. */
  report(file: string, findings: Findings): void {
    for (const [reason, paths] of this.#paths) {
      const names = list([...paths], MOST_NAMED);
      if (REASONS[reason]) findings.warn({ file }, `The release leaves out ${names}. ${REASONS[reason]}`);
    }
  }
}
