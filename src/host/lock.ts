import { type Clock, SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { unlessAborted } from "../support/settle.ts";
import type { Home } from "./home.ts";
import type { HostLock } from "./host.ts";
import { type Script, sh } from "./shell.ts";
import { failure } from "./ssh/exec.ts";

const HEARTBEAT = 10 * SECOND;
/** Longer than SSH keepalives take to give up, so a holder that is cut off knows it before the lock is free. */
const SILENCE_SECONDS = 70;
const HELD = 90;

const STOP_WATCHDOG = sh`kill "$watchdog"; wait "$watchdog" 2> /dev/null; watchdog=`;

/**
 * Ends the shell after a silence. Heartbeats wait behind a slow script, so a busy shell gets three such spans.
 * Each time it first makes sure that the process id is still that shell's.
 */
function startWatchdog(file: Script): Script {
  return sh`
    ( trap 'kill -KILL $!; exit' TERM
      for signal in USR1 USR1 KILL; do
        sleep ${SILENCE_SECONDS} & wait $! && [ /proc/$$/fd/9 -ef ${file} ] || exit
        kill -$signal $$
      done
    ) < /dev/null > /dev/null 2>&1 9>&- &
    export watchdog=$!`;
}

/** The lock is a `flock` that the connection's shell holds until its stdin ends or falls silent. */
export async function takeLock(
  home: Home,
  settings: { holder: string; clock: Clock },
  signal: AbortSignal,
): Promise<HostLock | { heldBy: string }> {
  signal.throwIfAborted();
  // The signal covers only the taking. An interrupted command still needs its lock to clean up.
  const taking = take(home, settings);
  return unlessAborted(taking, signal).catch((error: unknown) => {
    taking.then((late) => ("heldBy" in late ? undefined : late[Symbol.asyncDispose]())).catch(() => {});
    throw error;
  });
}

async function take(
  { connection, platform: { lockFile }, name, shell }: Home,
  { holder, clock }: { holder: string; clock: Clock },
): Promise<HostLock | { heldBy: string }> {
  // Opening the file anew makes the lock keep out a second holder on this connection too.
  const outcome = await shell.change(sh`
    if ! command exec 8>> ${lockFile}; then code=1
    elif flock -n 8; then
      exec 9>&8 8>&-
      printf %s ${holder} > ${lockFile}
      ${startWatchdog(lockFile)}
    else
      exec 8>&-
      [ -s ${lockFile} ] || sleep 0.2
      cat ${lockFile}
      code=${HELD}
    fi`);
  if (outcome.exitCode === HELD) return { heldBy: outcome.stdout.trim().split("\n").at(-1) || "another process" };
  if (outcome.exitCode !== 0) throw failure(name, "take its lock", outcome);
  const pin = shell.pin();

  const lost = new AbortController();
  const released = new AbortController();
  const lose = () => lost.abort(connection.closed.reason ?? lockLost(name));
  for (const end of [connection.closed, shell.ended]) {
    if (end.aborted) lose();
    else end.addEventListener("abort", lose, { signal: released.signal });
  }
  const holding = AbortSignal.any([lost.signal, released.signal]);
  const beat = async () => {
    for (;;) {
      await clock.sleep(HEARTBEAT, holding);
      holding.throwIfAborted();
      await shell.change(sh`${STOP_WATCHDOG}; ${startWatchdog(lockFile)}`);
    }
  };
  beat().catch(() => {});
  return {
    lost: lost.signal,
    async [Symbol.asyncDispose]() {
      if (released.signal.aborted) return;
      released.abort();
      pin[Symbol.dispose]();
      await shell.change(sh`${STOP_WATCHDOG}; true > ${lockFile}; exec 9>&-`).catch(() => {});
    },
  };
}

function lockLost(name: string): CreelError {
  return new CreelError("lock_lost", `The lock on ${name} ended while it was in use.`, {
    hint: "Run the command again.",
  });
}
