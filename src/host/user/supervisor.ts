import { EXIT_CONFIG } from "../../launcher/layout.ts";
import { KILLED } from "../causes.ts";
import { install, PROLOGUE, TOO_SLOW } from "../programs.ts";
import { type Script, sh } from "../shell.ts";

/** OpenClaw lets running turns finish for 315 s. */
const STOP_SECONDS = 330;

// The supervisor holds a lock for as long as it lives. Unlike a process id, that cannot outlast a reboot or travel
// in a snapshot, so the id in `supervisor/pid` is believed only while the lock is held.

const SUPERVISE = sh`${PROLOGUE}
cd "$home"
stopping= child=
trap 'stopping=1; kill $child' HUP TERM
while [ -z "$stopping" ]; do
  before=$(stat -c %s logs/gateway.log) || before=0
  bin/gateway & child=$!
  [ -z "$stopping" ] || kill $child
  wait $child; code=$?
  while kill -0 $child; do wait $child; code=$?; done
  [ -z "$stopping" ] || break
  if [ $code = ${EXIT_CONFIG} ] && ! tail -c +$((before + 1)) logs/gateway.log | grep -qF ${TOO_SLOW}; then
    : > supervisor/failed
    break
  fi
  [ $code != ${KILLED} ] || bin/on-kill
  echo "creel: the gateway exited with code $code, and will be started again." >> logs/gateway.log
  sleep 2 & child=$!
  wait $child
done
kill -KILL 0`;

const START = sh`${PROLOGUE}
cd "$home"
exec 9>> supervisor/lock
flock -n -s 9 && flock -w 5 9 || exit 0
rm -f supervisor/failed launched.json
PATH=$home/node/bin:$PATH setsid "$home/supervisor/supervise" < /dev/null > /dev/null 2>&1 &
echo $! > supervisor/pid`;

const BOOT_HOOK = sh`#!/bin/sh
exec "$HOME/creel/supervisor/start"`;

/** cron gives its jobs a bare PATH, so the present one is kept for it. */
const CRON_JOB = '@reboot PATH="$(cat "$HOME/creel/supervisor/path")" "$HOME/creel/supervisor/start"';

const AT_BOOT = sh`
if [ -n "$CREEL_BOOT_DIR" ]; then
  ${install("supervisor/boot", BOOT_HOOK)}
  mkdir -p "$CREEL_BOOT_DIR"
  mv -fT supervisor/boot "$CREEL_BOOT_DIR/creel"
elif command -v crontab > /dev/null; then
  printf %s "$PATH" > supervisor/path
  job=${CRON_JOB}
  jobs=$(crontab -l 2> /dev/null) || :
  case $jobs in *"$job"*) ;; *) printf '%s\n' \${jobs:+"$jobs"} "$job" | crontab - || :; esac
fi`;

export const DISABLE_SERVICE = sh`
if [ -n "$CREEL_BOOT_DIR" ]; then
  rm -f "$CREEL_BOOT_DIR/creel"
elif jobs=$(crontab -l 2> /dev/null); then
  printf '%s\n' "$jobs" | grep -vF ${CRON_JOB} | crontab -
fi`;

/** Each runs in the home. */
export const START_SERVICE = sh`
[ -d supervisor ] || mkdir supervisor
${install("supervisor/supervise", SUPERVISE)}
${install("supervisor/start", START)}
${AT_BOOT}
exec supervisor/start`;

function ending(signalIt: Script): Script {
  return sh`
    if [ -f supervisor/lock ] && ! flock -n -s supervisor/lock true; then
      read -r pid < supervisor/pid
      ${signalIt}
    fi
    rm -f supervisor/failed`;
}

const KILL_GROUP = sh`kill -KILL "-$pid" || :; flock -w 30 -s supervisor/lock true`;

/**
 * When the supervisor itself was killed, reaped or not, the signal goes to the processes that it left.
 * A stopped process acts on SIGTERM only after SIGCONT, which systemd sends too.
 */
export const STOP_SERVICE = ending(sh`
  if [ -e "/proc/$pid/cwd" ]; then kill "$pid"; else kill -TERM "-$pid"; fi || :
  kill -CONT "-$pid" 2> /dev/null || :
  flock -w ${STOP_SECONDS} -s supervisor/lock true || { ${KILL_GROUP}; }`);

export const KILL_SERVICE = ending(KILL_GROUP);

export function serviceStatus(home: Script): Script {
  return sh`
    if [ -f ${home}/supervisor/lock ] && ! flock -n -s 0 < ${home}/supervisor/lock; then echo running
    elif [ -f ${home}/supervisor/failed ]; then echo failed
    else echo stopped
    fi`;
}
