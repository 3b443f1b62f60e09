import type { Pool } from "../config/types.ts";
import { usageError } from "../support/errors.ts";
import { byNumbers } from "../support/words.ts";

/** The oldest version that test/real/upgrade.test.ts deploys, archives and rolls back to. */
export const OLDEST_OPENCLAW = "2026.9.4";

/** This is no rule of the fleet file, so that a fleet on an older version can still be read, rolled back and removed. */
export function assertSupportedVersion({ name, openclaw: { version } }: Pool): void {
  const isPrerelease = version.startsWith(`${OLDEST_OPENCLAW}-`) && !/-\d+$/.test(version);
  if (byNumbers(version, OLDEST_OPENCLAW) >= 0 && !isPrerelease) return;
  throw usageError(
    "openclaw_too_old",
    `Pool ${name} asks for OpenClaw ${version}, and the oldest version that Creel supports is ${OLDEST_OPENCLAW}.`,
    `Set openclaw.version to ${OLDEST_OPENCLAW} or later.`,
  );
}
