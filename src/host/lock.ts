import { type Clock, SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import type { Home } from "./home.ts";
import type { HostLock } from "./host.ts";
import { sh } from "./shell.ts";
import { failure } from "./ssh/exec.ts";
import { collect } from "./ssh/process.ts";

const HEARTBEAT = 10 * SECOND;
/** Longer than SSH keepalives take to give up, so a holder that is cut off knows it before the lock is free. */
const SILENCE_SECONDS = 70;
const HELD = 90;

/** The lock is a `flock` that one remote shell holds until its stdin ends or falls silent. */
export async function takeLock(
  { connection, platform, name }: Home,
  { holder, clock }: { holder: string; clock: Clock },
  signal: AbortSignal,
): Promise<HostLock | { heldBy: string }> {
  const script = platform.asOwner(sh`
    umask 077
    exec 9>>${platform.lockFile}
    if ! flock -n 9; then
      [ -s ${platform.lockFile} ] || sleep 0.2
      cat ${platform.lockFile} >&2
      exit ${HELD}
    fi
    printf %s ${holder} > ${platform.lockFile} || :
    echo locked
    while [ -n "$(exec timeout ${SILENCE_SECONDS} head -c 1 9>&-)" ]; do :; done
    : > ${platform.lockFile}`);

  // The caller's signal covers only the taking. An interrupted command still needs its lock to clean up.
  const abandoned = new AbortController();
  const abandon = () => abandoned.abort(signal.reason);
  signal.throwIfAborted();
  signal.addEventListener("abort", abandon);
  try {
    const { channel, exited } = await connection.spawn(script, abandoned.signal);
    const [stdout, stderr] = [collect(channel), collect(channel.stderr)];
    const locked = new Promise<undefined>((resolve) => {
      channel.on("data", () => stdout().endsWith("locked\n") && resolve(undefined));
    });
    const exitCode = await Promise.race([locked, exited]);
    if (exitCode === HELD) return { heldBy: stderr().trim().split("\n").at(-1) || "another process" };
    if (exitCode !== undefined) throw failure(name, "take its lock", { exitCode, stdout: "", stderr: stderr() });

    const lost = new AbortController();
    const released = new AbortController();
    const ended = exited
      .catch((error: unknown) => error)
      .then((cause) => {
        if (!released.signal.aborted) lost.abort(connection.closed.reason ?? lockLost(name, cause));
      });
    const holding = AbortSignal.any([lost.signal, released.signal]);
    const beat = async () => {
      for (;;) {
        await clock.sleep(HEARTBEAT, holding);
        channel.write(".");
      }
    };
    beat().catch(() => {});
    return {
      lost: lost.signal,
      async [Symbol.asyncDispose]() {
        released.abort();
        channel.end();
        await ended;
      },
    };
  } finally {
    signal.removeEventListener("abort", abandon);
  }
}

function lockLost(name: string, cause: unknown): CreelError {
  return new CreelError("lock_lost", `The lock on ${name} ended while it was in use.`, {
    hint: "Run the command again.",
    cause,
  });
}
