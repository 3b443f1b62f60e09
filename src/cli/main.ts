import { run } from "./program.ts";

/** A terminal, npm and the launcher each pass on one Ctrl-C, so only a later one is a second. */
const SAME_PRESS_MS = 1000;

const stop = new AbortController();
let stoppedAt = 0;
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  process.on(signal, () => {
    if (stop.signal.aborted && Date.now() - stoppedAt > SAME_PRESS_MS) process.exit(1);
    stoppedAt ||= Date.now();
    stop.abort();
  });
}
// `creel logs | head` closes the pipe early. That ends the output, and must not end a rollout.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

process.exitCode = await run(process.argv.slice(2), {
  env: process.env,
  stdin: process.stdin,
  stdout: process.stdout,
  stderr: process.stderr,
  signal: stop.signal,
});
