import type { Problem } from "../problems.ts";
import type { Declared } from "../schema/fleet.ts";

/** A key that would be ignored is refused, so that nobody believes their backups to be somewhere else. */
export function* backupProblems({ backups }: Declared): Generator<Problem> {
  if (backups?.url && backups.dir)
    yield { path: ["backups", "dir"], message: "Backups go to one place, and url names another. Remove dir or url." };
  for (const key of ["endpoint", "region"] as const) {
    if (backups?.[key] && !backups.url)
      yield { path: ["backups", key], message: "This key needs a bucket. Add url, as s3://acme-backups/creel." };
  }
}
