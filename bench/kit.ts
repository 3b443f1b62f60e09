import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, realpathSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { removeTree } from "../src/sandbox/local/disk.ts";

export const ROOT = join(import.meta.dirname, "..");

const round = (value) => Number(value.toPrecision(3));

export function atMost(name, value, limit, unit, detail = "") {
  return { name, value: round(value), unit, target: `at most ${limit}`, met: value <= limit, detail };
}

export function atLeast(name, value, limit, unit, detail = "") {
  return { name, value: round(value), unit, target: `at least ${limit}`, met: value >= limit, detail };
}

export const seconds = (ms) => `${round(ms / 1000)} s`;
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export function scratch() {
  const path = realpathSync(mkdtempSync(join(tmpdir(), "creel-bench-")));
  return { path, [Symbol.asyncDispose]: () => removeTree(path) };
}

/** Runs a program to its end, and gives its output and how long it took. A failure throws. */
export async function timed([program, ...args], options = {}) {
  const started = performance.now();
  const running = promisify(execFile)(program, args, { maxBuffer: 2 ** 28, ...options });
  running.child.stdin.end();
  const { stdout, stderr } = await running;
  return { ms: performance.now() - started, stdout, stderr };
}

const PRINT_USAGE =
  "data:text/javascript,process.on('exit', () => console.error(JSON.stringify(process.resourceUsage())))";

/** Milliseconds that all cores have worked since the machine started. Linux counts them in hundredths of a second. */
function machineCpu() {
  const [user, nice, system, , , irq, softIrq] = readFileSync("/proc/stat", "utf8").split(/\s+/).slice(1).map(Number);
  return (user + nice + system + irq + softIrq) * 10;
}

/**
 * Like `timed`, for a Node program, which the command `prefix` may start. It also gives the peak resident size in MB,
 * the program's CPU time, and that of all other processes meanwhile.
 */
export async function measured([node, ...args], { prefix = [], ...options } = {}) {
  const before = machineCpu();
  const ran = await timed([...prefix, node, "--import", PRINT_USAGE, ...args], options);
  const { maxRSS, userCPUTime, systemCPUTime } = JSON.parse(ran.stderr.trim().split("\n").at(-1));
  const cpu = (userCPUTime + systemCPUTime) / 1000;
  return { ...ran, peak: (maxRSS * 1024) / 1e6, cpu, otherCpu: machineCpu() - before - cpu };
}

/** Lays Creel out in this folder as the package ships it, and gives the command that runs it. */
export async function built(dir) {
  await timed([process.execPath, join(ROOT, "node_modules/.bin/tsc"), "--outDir", join(dir, "dist")], { cwd: ROOT });
  const copy = 'cp -R --parents bin package.json skills src/launcher src/plugin "$1"; ln -s "$PWD/node_modules" "$1"';
  await timed(["sh", "-ec", copy, "sh", dir], { cwd: ROOT });
  return [process.execPath, join(dir, "bin/creel.js")];
}
