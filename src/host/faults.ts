import { SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { list } from "../support/words.ts";
import type { Home } from "./home.ts";
import type { HostFaults } from "./host.ts";
import { OUT_OF_MEMORY_FILE } from "./programs.ts";
import { sh } from "./shell.ts";

/** Less than this is too little for OpenClaw to start or to store a turn. */
const LEAST_FREE_BYTES = 8 * 2 ** 20;
const FILES_NAMED = 3;

/** A folder that is another user's is named without what it holds. Runtimes are large, and only ever read. */
const SURVEY = sh`
  echo "$(stat -f -c '%a %S %c %d' .) $(stat -c %Y ${OUT_OF_MEMORY_FILE} 2>/dev/null)"
  id -un
  printf '%s\n' "$home"
  find . -xdev -path './runtimes/*' -prune -o ! -user "$(id -u)" ! -type l -printf '%P\0' -prune 2>/dev/null |
    head -z -n ${FILES_NAMED}`;

export async function findFaults(home: Home, signal: AbortSignal): Promise<HostFaults> {
  const [numbers = "", user = "", path = "", ...rest] = (await home.exec("look for faults", SURVEY, { signal })).split(
    "\n",
  );
  const [blocks = 0, blockSize = 0, inodes, freeInodes, killedAt] = numbers.split(" ").map(Number);
  const files = rest.join("\n").split("\0").slice(0, -1);
  return {
    // A file system without a fixed number of inodes reports none at all.
    diskFull: blocks * blockSize < LEAST_FREE_BYTES || (inodes !== 0 && freeInodes === 0),
    outOfMemoryAt: killedAt ? killedAt * SECOND : undefined,
    foreign: files.length > 0 ? { files: files.map((file) => file || "."), cure: giveBack(user, path) } : undefined,
  };
}

/** Taking an unreadable record or secrets file for an empty one would have the next command overwrite it. */
export function unreadable(name: string, files: string[], user: string, path: string): CreelError {
  const message = `The user ${user} cannot read ${list(files)} in ${path} on ${name}.`;
  return new CreelError("file_unreadable", message, { hint: giveBack(user, path) });
}

/** Creel does not do it: root never works on the agent's files. */
function giveBack(user: string, path: string): string {
  const words = [`${user}:`, path].map((word) => (/^[\w/.:-]+$/.test(word) ? word : sh`${word}`.text));
  return `As root on the host, run \`chown -hR ${words.join(" ")}\`.`;
}
