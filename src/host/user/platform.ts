import type { Platform } from "../platform.ts";
import { type Script, sh } from "../shell.ts";
import type { Connection } from "../ssh/connection.ts";
import { attempt, exec } from "../ssh/exec.ts";
import { ensureNode } from "./node.ts";
import { DISABLE_SERVICE, KILL_SERVICE, START_SERVICE, STOP_SERVICE, serviceStatus } from "./supervisor.ts";

const HOME = sh`"$HOME/creel"`;

/** For a login with no privilege: everything runs as that user and lives in that user's home. */
export function userPlatform(connection: Connection): Platform {
  const asOwner = (script: Script) => sh`PATH=${HOME}/node/bin:$PATH; ${script}`;
  const asUser = (script: Script) => sh`( ${asOwner(script)} )`;
  const control = async (doing: string, script: Script, signal: AbortSignal) => {
    await exec(connection, doing, asUser(sh`umask 077; ${script}`), { signal });
  };

  return {
    home: HOME,
    lockFile: sh`"$HOME/.creel.lock"`,
    hasGatewayUser: sh`true`,
    status: serviceStatus(HOME),
    asOwner,
    asLogin: (script) => script,
    asGatewayUser: asUser,

    bootstrap({ registry }, signal) {
      const run = (doing: string, script: Script, stdin?: string) =>
        exec(connection, doing, asUser(sh`umask 077; ${script}`), { stdin, signal, secretOutput: true });
      return ensureNode(connection.name, HOME, run, registry, signal);
    },

    runSetupCommand: (command, signal) => attempt(connection, asUser(sh`exec sh -ec ${command} 2>&1`), { signal }),

    start: (signal) => control("start the gateway", sh`cd ${HOME}; ${START_SERVICE}`, signal),
    stop: (signal) => control("stop the gateway", sh`cd ${HOME} 2> /dev/null || exit 0; ${STOP_SERVICE}`, signal),
    kill: (signal) => control("kill the gateway", sh`cd ${HOME} 2> /dev/null || exit 0; ${KILL_SERVICE}`, signal),
    disable: (signal) => control("disable the gateway", DISABLE_SERVICE, signal),

    async replaceHostKey(key, signal) {
      const stdin = key.privateKey.reveal();
      const script = sh`
        file=\${CREEL_HOST_KEY_FILE:?only root can replace the host key}
        umask 077
        cat > "$file.new"
        [ "$(stat -c %s "$file.new")" = ${Buffer.byteLength(stdin)} ]
        mv -fT "$file.new" "$file"`;
      await exec(connection, "replace its host key", script, { stdin, signal });
    },
  };
}
