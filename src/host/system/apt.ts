import { sh } from "../shell.ts";
import type { Connection } from "../ssh/connection.ts";
import { attempt } from "../ssh/exec.ts";
import type { ExecResult } from "../ssh/process.ts";
import { asRoot, MARK, replaceFile } from "./account.ts";
import { UNIT } from "./unit.ts";

const PATIENCE_SECONDS = 900;
const TRIES = 3;

/** apt's daily job holds the last of these from its start to its end, and the others only now and then. */
const LOCKS = [
  "/var/lib/dpkg/lock*",
  "/var/lib/apt/lists/lock",
  "/var/cache/apt/archives/lock",
  "/var/lib/apt/daily_lock",
];
const LOCK_REFUSED = /Could not get lock \/var\/|dpkg (frontend|database) (lock was|is) locked by another process/;

/** apt's own `DPkg::Lock::Timeout` does not cover `apt-get update` or dpkg. A lock that stays is left for apt to name. */
const awaitApt = sh`
  patience=${PATIENCE_SECONDS}; deadline=$(($(date +%s) + patience))
  while [ "$(date +%s)" -lt $deadline ] &&
    find /proc/[0-9]*/fd \( -false ${LOCKS.map((lock) => sh`-o -lname ${lock}`)} \) 2>/dev/null | grep -q .
  do sleep 1; done`;

/** Runs one of the user's setup commands once apt is idle, and again if another apt took a lock in between. */
export async function runSetupCommand(connection: Connection, command: string, signal: AbortSignal) {
  // The shell stays, because SSH gives no exit code for a command that the kernel killed.
  const script = asRoot(sh`${awaitApt}; NEEDRESTART_SUSPEND=1 sh -ec ${command} 2>&1 || exit`);
  let result: ExecResult;
  let tries = 0;
  do result = await attempt(connection, script, { signal });
  while (result.exitCode !== 0 && LOCK_REFUSED.test(result.stdout) && ++tries < TRIES);
  return result;
}

/**
 * After an unattended upgrade, needrestart may restart each service that uses an old library, with no drain and no
 * regard for the load balancer. The file is written even where needrestart is yet to be installed.
 */
export const exemptFromNeedrestart = sh`
  mkdir -p /etc/needrestart/conf.d
  ${replaceFile("/etc/needrestart/conf.d/creel.conf", `# ${MARK}.\n$nrconf{override_rc}{qr(^\\Q${UNIT}\\E$)} = 0;\n`)}`;
