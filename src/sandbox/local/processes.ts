import { readdirSync, readFileSync } from "node:fs";
import { poll, SECOND, systemClock } from "../../support/clock.ts";

/** Every process of a server inherits this variable, whose value is the server's folder. */
export const MARKER = "CREEL_SANDBOX_SERVER";

/** How long a server's processes have between SIGTERM and SIGKILL. */
export const GRACE = 10 * SECOND;

interface Process {
  pid: number;
  parent: number;
  state: string;
  marked: boolean;
}

/** Processes live in real time, whatever clock the cloud runs on. */
function until(timeout: number, done: () => boolean): Promise<true | undefined> {
  return poll({ clock: systemClock, signal: new AbortController().signal, every: 25, timeout }, async () => done());
}

function inspect(pid: number, folder: string): Process[] {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, "utf8");
    const [state = "", parent] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    const environ = `\0${readFileSync(`/proc/${pid}/environ`, "utf8")}`;
    const marked = environ.includes(`\0${MARKER}=${folder}\0`) || environ.includes(`\0${MARKER}=${folder}/`);
    return state === "Z" ? [] : [{ pid, parent: Number(parent), state, marked }];
  } catch {
    return []; // It has just ended, or is another user's.
  }
}

/** The processes of the servers in or under `folder`, parents first, with children that dropped the marker. */
function processesOf(folder: string): Process[] {
  const pids = readdirSync("/proc").map(Number).filter(Number.isInteger);
  const all = pids.flatMap((pid) => (pid === process.pid ? [] : inspect(pid, folder)));
  const marked = new Set(all.filter((entry) => entry.marked).map(({ pid }) => pid));
  const found = new Set(all.filter(({ pid, parent }) => marked.has(pid) && !marked.has(parent)));
  for (const { pid } of found) for (const child of all) if (child.parent === pid) found.add(child);
  return [...found];
}

/** A negative id is a process group. Gives false if nothing is there any more. */
function send(id: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(id, signal);
  } catch {
    return false;
  }
}

/** Hangs up on a command, and kills what is left of its process group after a moment. */
export async function endGroup(leader: number): Promise<void> {
  send(-leader, "SIGHUP");
  if (!(await until(2 * SECOND, () => !send(-leader, 0)))) send(-leader, "SIGKILL");
}

export async function endProcesses(folder: string, grace: number): Promise<void> {
  const asked = processesOf(folder);
  if (asked.length === 0) return;
  for (const { pid } of asked) send(pid, "SIGTERM");
  // A daemon that was killed in the middle of a snapshot leaves them frozen.
  for (const { pid } of asked) send(pid, "SIGCONT");

  // One without the marker can be found only through its parent, which may end first.
  let unmarked = asked.filter(({ marked }) => !marked);
  const left = () => {
    unmarked = unmarked.flatMap(({ pid }) => inspect(pid, folder));
    return [...processesOf(folder), ...unmarked];
  };
  if (await until(grace, () => left().length === 0)) return;
  await until(10 * SECOND, () => left().filter(({ pid }) => send(pid, "SIGKILL")).length === 0);
}

/** Holds a server's processes still during `work`, so that its files are as a power cut would leave them. */
export async function whileFrozen<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const frozen = new Set<number>();
  try {
    await until(5 * SECOND, () => {
      const moving = processesOf(folder).filter(({ state }) => state.toUpperCase() !== "T");
      for (const { pid } of moving) if (send(pid, "SIGSTOP")) frozen.add(pid);
      return moving.length === 0;
    });
    return await work();
  } finally {
    // Children first: a shell that saw its child stopped would take it for a suspended job.
    for (const pid of [...frozen].reverse()) send(pid, "SIGCONT");
  }
}
