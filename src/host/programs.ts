import { HOME_FORMAT } from "./home.ts";
import { type Script, sh } from "./shell.ts";

const LOG_BYTES = 10 * 2 ** 20;

/** On a busy machine OpenClaw misses a deadline of its own while starting, says this, and exits as if its state were wrong. */
export const TOO_SLOW = "lease heartbeat did not become ready";

/** Marks the working folder as Creel's home. It comes before anything else is put there. */
export const CLAIM = sh`[ -s creel-format ] || echo ${HOME_FORMAT} > creel-format`;

/** Begins a program one folder below the home. It finds the home from its own path, so a disk can be moved. */
export const PROLOGUE = sh`#!/bin/sh
home=$(cd -P "\${0%/*}/.." && pwd) || exit`;

/** Its time is when the kernel last killed the gateway for lack of memory. */
export const OUT_OF_MEMORY_FILE = "run/out-of-memory";

/** How many processes the kernel has killed for lack of memory since it booted. Any user may read it. */
const OOM_KILLS = sh`sed -n 's/^oom_kill //p' /proc/vmstat`;

/** A supervisor runs this when SIGKILL has ended the gateway. The kernel's count tells its own kills from a person's. */
export const ON_KILL = sh`${PROLOGUE}
cd "$home"
[ "$(${OOM_KILLS})" -gt "$(cat run/oom-kills)" ] 2> /dev/null || exit 0
touch ${OUT_OF_MEMORY_FILE}
echo "creel: the server ran out of memory, and the kernel killed the gateway." >> logs/gateway.log`;

/** OpenClaw's own switches. They are set here, because a release's launcher may be older than isolation. */
const ISOLATION = sh`OPENCLAW_SKIP_CHANNELS=1 OPENCLAW_SKIP_CRON=1 OPENCLAW_SKIP_GMAIL_WATCHER=1`;

/** What a supervisor runs. The gateway appends to its log, so a watcher can cut the file under it. */
export const GATEWAY = sh`${PROLOGUE}
cd "$home"
rm -f launched.json
exec >> logs/gateway.log 2>&1
${OOM_KILLS} > run/oom-kills
(
  trap '' TERM
  while kill -0 $$; do
    if [ "$(stat -c %s logs/gateway.log)" -gt ${LOG_BYTES} ]; then
      tail -c ${LOG_BYTES} logs/gateway.log > logs/gateway.log.1
      : > logs/gateway.log
    fi
    timeout --foreground 30 tail --pid=$$ -f /dev/null
  done
) > /dev/null 2>&1 &
[ -d current ] || { echo "creel: no release is active."; exit 78; }
! grep -qs '"isolated":true' record.json || export ${ISOLATION}
exec node current/launcher/launch.ts gateway`;

export const OPENCLAW = sh`${PROLOGUE}
exec node "$home/current/launcher/launch.ts" openclaw "$@"`;

/** Replaces a program by renaming, since a shell that is running the old one reads it as it goes. */
export function install(path: string, program: Script): Script {
  return sh`printf '%s\n' ${program.text} > ${path}.$$; chmod 700 ${path}.$$; mv -fT ${path}.$$ ${path}`;
}
