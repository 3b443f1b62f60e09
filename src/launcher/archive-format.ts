// What Creel adds to the layout of OpenClaw's archives.

/** In the archived state. An archive of OpenClaw's own, or of a release of format 1, has none. */
export const SUMMARY_FILE = "creel-archive.json";
export const SUMMARY_FORMAT = 1;

/** Ends the name of a consistent copy of a database, which stands beside the file that was copied live. */
export const SNAPSHOT_SUFFIX = ".creel-snapshot";

export const PLATFORM = `${process.platform}-${process.arch}`;

export interface Summary {
  format: number;
  /** What the state's installed packages were built for, if that is known. */
  platform?: string | undefined;
  /** Set for the state of an OpenClaw from outside the fleet. */
  adopted?: Adoption;
}

export interface Adoption {
  /** For each folder of that OpenClaw's machine, its place in the state. */
  folders: Record<string, string>;
  migrate: boolean;
}

/** The part of OpenClaw's `manifest.json` that Creel reads. */
export interface ArchiveManifest {
  paths?: { agentRoots?: { agentId: string; sourcePath: string }[] };
  assets: { kind: string; sourcePath: string; archivePath: string }[];
}

const MOST_NAMED = 8;

/** What an archive does not hold, by reason. */
export class LeftOut {
  readonly #paths = new Map<string, string[]>();

  add(what: string, why: string): void {
    if (!this.#paths.get(why)?.push(what)) this.#paths.set(why, [what]);
  }

  toJSON(): { what: string; why: string }[] {
    return [...this.#paths].map(([why, paths]) => {
      const more = paths.length > MOST_NAMED ? ` and ${paths.length - MOST_NAMED} more` : "";
      return { what: paths.slice(0, MOST_NAMED).join(", ") + more, why };
    });
  }
}
