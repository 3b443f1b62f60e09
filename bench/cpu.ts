import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

/** Linux counts a process's time in hundredths of a second. */
const MS_PER_COUNT = 10;

function cpuTime(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ").at(-1).split(" ");
  const [user, system] = fields.slice(11, 13).map(Number);
  return (user + system) * MS_PER_COUNT;
}

/** The percentage of one core that a process uses over the next `ms`, with all its threads. */
export async function cpuShare(pid, ms) {
  const [before, started] = [cpuTime(pid), performance.now()];
  await sleep(ms);
  return (100 * (cpuTime(pid) - before)) / (performance.now() - started);
}
