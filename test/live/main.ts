import { SECOND } from "../../src/support/clock.ts";
import { liveCheck } from "./command.ts";

const [stop, quit] = [new AbortController(), new AbortController()];
let firstAt = Infinity;
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  process.on(signal, () => {
    firstAt = Math.min(firstAt, Date.now());
    stop.abort();
    // The terminal and npm each pass on one Ctrl-C, so only a later signal is a second press.
    if (Date.now() - firstAt < SECOND) return;
    quit.abort();
    process.exit(1);
  });
}

const { env, stdin, stdout, stderr } = process;
// A closed terminal or pipe must not end the clean-up.
stdout.on("error", () => {});
stderr.on("error", () => {});
const io = { env, stdin, stdout, stderr, signal: stop.signal, quit: quit.signal };
process.exitCode = await liveCheck(process.argv.slice(2), io);
