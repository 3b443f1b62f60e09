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

/** What a supervisor runs. The gateway appends to its log, so a watcher can cut the file under it. */
export const GATEWAY = sh`${PROLOGUE}
cd "$home"
rm -f launched.json
exec >> logs/gateway.log 2>&1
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
exec node current/launcher/launch.ts gateway`;

export const OPENCLAW = sh`${PROLOGUE}
exec node "$home/current/launcher/launch.ts" openclaw "$@"`;

/** Replaces a program by renaming, since a shell that is running the old one reads it as it goes. */
export function install(path: string, program: Script): Script {
  return sh`printf '%s\n' ${program.text} > ${path}.$$; chmod 700 ${path}.$$; mv -fT ${path}.$$ ${path}`;
}
