import { EXIT_CONFIG } from "../../launcher/layout.ts";
import { TOO_SLOW } from "../programs.ts";
import { type Script, sh } from "../shell.ts";
import { MARK, replaceFile, USER, USER_ENV, USER_HOME } from "./account.ts";

export const UNIT = "creel-gateway.service";
const UNIT_FILE = `/etc/systemd/system/${UNIT}`;
export const HOME = `${USER_HOME}/.creel`;

/** It serves the user-data. Elsewhere than on Creel's own servers the same address may be the machine's DNS. */
const NO_METADATA = "IPAddressDeny=169.254.169.254\n";

/** systemd reads `$$` as `$`. The log is the agent's, so it is read as the agent. A stop that is under way wins. */
const RETRY_IF_TOO_SLOW = [
  `[ "$$EXIT_STATUS" != ${EXIT_CONFIG} ]`,
  `! setpriv --reuid=${USER} --regid=${USER} --clear-groups tail -n 20 ${HOME}/logs/gateway.log | grep -qF "${TOO_SLOW}"`,
  `systemctl start --no-block --job-mode=fail ${UNIT}`,
  ":",
].join(" || ");

/**
 * Left out on purpose: MemoryDenyWriteExecute stops V8, RestrictNamespaces and SystemCallFilter stop a browser's
 * sandbox, and RestrictSUIDSGID takes away openat2, which guards file access.
 */
function unitText(owned: boolean): string {
  return `# ${MARK}. To change it, use: systemctl edit ${UNIT}
[Unit]
Description=OpenClaw gateway
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
Type=exec
User=${USER}
WorkingDirectory=${USER_HOME}
Environment=${USER_ENV.join(" ")}
# Where its cgroup does not name the unit, OpenClaw finds TimeoutStopSec by this, or else drains for only 75 s.
Environment=OPENCLAW_SYSTEMD_UNIT=${UNIT}
ExecStart=${HOME}/bin/gateway

Restart=always
RestartSec=5
# OpenClaw exits with 78 when its config or its state is wrong, which no restart mends.
RestartPreventExitStatus=78
# It also does when it has only missed a deadline on a busy machine. "+" runs this as root.
ExecStopPost=+/bin/sh -c '${RETRY_IF_TOO_SLOW}'
# Notes a kill for lack of memory. The kill that ends a slow stop is systemd's own.
ExecStopPost=-/bin/sh -c '[ "$$EXIT_STATUS" != KILL ] || [ "$$SERVICE_RESULT" = timeout ] || ${HOME}/bin/on-kill'
SuccessExitStatus=143
# Only the gateway is told to stop. It gives running turns, and the tools they started, up to 315 s.
KillMode=mixed
TimeoutStopSec=330
OOMPolicy=continue

UMask=0077
NoNewPrivileges=yes
CapabilityBoundingSet=
ProtectSystem=strict
ReadWritePaths=${USER_HOME}
ProtectHome=yes
PrivateTmp=yes
PrivateDevices=yes
ProtectProc=invisible
ProtectClock=yes
ProtectHostname=yes
ProtectControlGroups=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
LockPersonality=yes
RestrictRealtime=yes
RestrictAddressFamilies=AF_UNIX AF_INET AF_INET6 AF_NETLINK
${owned ? NO_METADATA : ""}
[Install]
WantedBy=multi-user.target
`;
}

export const hasOwnUnit = sh`grep -qs ${`^# ${MARK}`} ${UNIT_FILE}`;

/** A running gateway keeps its old settings until it restarts. */
export function installUnit(owned: boolean): Script {
  return sh`${replaceFile(UNIT_FILE, unitText(owned))}; systemctl daemon-reload`;
}

/** A gateway that waits to be restarted, or is still draining, counts as running. */
export const unitStatus = sh`
  case "$(${hasOwnUnit} && systemctl is-active ${UNIT})" in
    active | activating | deactivating | reloading) echo running ;;
    failed) echo failed ;;
    *) echo stopped ;;
  esac`;

export const startUnit = sh`
  systemctl is-enabled --quiet ${UNIT} || { systemctl enable --quiet ${UNIT}; sync; }
  systemctl start ${UNIT} || { journalctl --unit ${UNIT} --lines 10 --output cat >&2; exit 1; }`;

export const stopUnit = sh`
  ${hasOwnUnit} || exit 0
  systemctl stop ${UNIT}
  if systemctl is-failed --quiet ${UNIT}; then systemctl reset-failed ${UNIT}; fi`;

/** The stop comes within `RestartSec`, and ends whatever else the unit runs. Later systemds still take `--kill-who`. */
export const killUnit = sh`
  ${hasOwnUnit} || exit 0
  systemctl kill --kill-who=main --signal=KILL ${UNIT} || :
  ${stopUnit}`;

export const disableUnit = sh`${hasOwnUnit} || exit 0; systemctl disable --quiet ${UNIT}; sync`;
