import { posix } from "node:path";
import { text } from "node:stream/consumers";
import { sh } from "../../host/shell.ts";
import { usageError } from "../../support/errors.ts";
import type { FileTree } from "../../support/file-tree.ts";
import type { Shell } from "./shells.ts";

/** An OpenClaw that is to be adopted. Nothing here writes to it. Paths are those of its own machine. */
export interface Source extends AsyncDisposable {
  name: string;
  /** Its state folder, under each name that it has. */
  state: [string, ...string[]];
  /** What `~` means in its config. */
  home: string;
  /** Where its config is, if that is known to be outside the state, and its default workspace. */
  config?: string | undefined;
  workspace?: string | undefined;
  /** As `linux-x64`, if it is known. */
  platform?: string | undefined;
  openclaw?: string | undefined;
  warnings: string[];
  /** Copies a file or folder to a place in the tree, and says whether there was one. */
  copy(path: string, place: string): Promise<boolean>;
  assertStopped(): Promise<void>;
}

/**
 * A gateway's lock file names its process. It is in the state, or for the 2026.7 line in the temporary folder. The number
 * of a process in a container means nothing here, but the kernel lists its locks on the state's database.
 */
const FIND_GATEWAY = sh`
for lock in tmp/openclaw*/gateway*.lock "\${TMPDIR:-/tmp}"/openclaw*/gateway*.lock /tmp/openclaw*/gateway*.lock; do
  [ -f "$lock" ] && [ -r "$lock" ] || continue
  case $lock in /*) grep -qF -e "\"$PWD/" -e "\"$(pwd -P)/" "$lock" || continue ;; esac
  pid=$(sed -n 's/.*"pid": *\([0-9][0-9]*\).*/\1/p' "$lock" | head -n 1)
  if { cat "/proc/\${pid:-0}/cmdline" || ps -o args= -p "\${pid:-0}"; } 2>/dev/null | grep -qi openclaw; then echo "gateway:$pid"; fi
done
holders() { grep ":$(ls -iL "$1" | awk '{ print $1 }') " /proc/locks | awk '{ print $5 }'; }
if [ -f state/openclaw.sqlite-shm ] && [ -r /proc/locks ]; then
  for pid in $(holders state/openclaw.sqlite-shm); do
    if holders state/openclaw.sqlite | grep -qx -- "$pid"; then echo "gateway:$pid"; fi
  done
fi`;

/** Without a folder, it is the one that OpenClaw would use for that login. */
async function survey(shell: Shell, folder: string | undefined): Promise<Record<string, string | undefined>> {
  const script = sh`
    state=${folder ?? ""}
    case $state in "") state=\${OPENCLAW_STATE_DIR:-$HOME/.openclaw} ;; "~/"*) state=$HOME/\${state#??} ;; /*) ;; *) state=./$state ;; esac
    printf 'wanted:%s\n' "$state"
    [ -d "$state" ] || exit 0
    cd "$state"
    printf 'real:%s\nnamed:%s\nhome:%s\nsystem:%s\n' "$(pwd -P)" "$PWD" "$HOME" "$(uname -sm)"
    for name in openclaw.json clawdbot.json; do [ ! -f $name ] || echo "config:$name"; done
    ${FIND_GATEWAY}`;
  const facts = await text(shell.output("look for OpenClaw's state", script));
  return Object.fromEntries([...facts.matchAll(/^(\w+):(.*)$/gm)].map(([, key, value]) => [key, value]));
}

/** Throws if a gateway uses this state folder. */
export async function assertNoGateway(shell: Shell, folder: string): Promise<void> {
  const { gateway } = await survey(shell, folder);
  if (gateway === undefined) return;
  throw usageError(
    "source_running",
    `A gateway is using ${folder} on ${shell.login ?? "this machine"} (process ${gateway}), and two must never answer with one bot's token.`,
    "Stop it with `openclaw gateway stop`, or stop its container. Then run the command again.",
  );
}

/** The home that holds a state folder with one of the usual names. */
export function homeOf(state: string): string | undefined {
  return /^\.(openclaw|clawdbot)/.test(posix.basename(state)) ? posix.dirname(state) : undefined;
}

export async function folderSource(shell: Shell, folder: string | undefined, tree: FileTree): Promise<Source> {
  const { wanted, real, named = "", home = "", system = "", config } = await survey(shell, folder);
  const nameOf = (path = "") => (shell.login ? `${shell.login}:${path}` : path);
  if (real === undefined || config === undefined) {
    const problem = real === undefined ? "is not a folder" : "holds no openclaw.json";
    const example = nameOf("~/.openclaw-work");
    throw usageError(
      "not_a_state",
      `${nameOf(wanted)} ${problem}.`,
      `Name OpenClaw's state folder, such as ~/.openclaw or ${example}.`,
    );
  }
  return {
    name: nameOf(named),
    state: [named, real],
    home: homeOf(named) ?? home,
    platform: system.toLowerCase().replace(" ", "-").replace("x86_64", "x64").replace("aarch64", "arm64"),
    warnings: [],
    assertStopped: () => assertNoGateway(shell, named),
    async copy(path, place) {
      const doing = `read ${path}`;
      const kind = await text(
        shell.output(doing, sh`if [ -d ${path} ]; then echo folder; elif [ -f ${path} ]; then echo file; fi`),
      );
      if (kind.endsWith("file\n"))
        await tree.write(place, await text(shell.output(doing, sh`head -c ${2 ** 23} ${path}`)));
      if (!kind.endsWith("folder\n")) return kind.endsWith("file\n");
      // The entries are listed here, because the tar of a Mac would exclude these names at every depth.
      const script = sh`
        cd ${path}
        set --
        for entry in ./* ./.[!.]* ./..?*; do
          ${path === named ? sh`case $entry in ./tmp | ./logs | ./cache) continue ;; esac` : []}
          if [ -e "$entry" ] || [ -L "$entry" ]; then set -- "$@" "$entry"; fi
        done
        COPYFILE_DISABLE=1 exec tar ${shell.login ? "-czf" : "-cf"} - "\${@:-.}"`;
      await tree.extract(shell.output(doing, script), place, nameOf(path));
      return true;
    },
    [Symbol.asyncDispose]: async () => shell[Symbol.asyncDispose](),
  };
}
