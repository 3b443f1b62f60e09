import { type Script, sh } from "../shell.ts";

export const USER = "creel";
export const USER_HOME = "/var/lib/creel";
/** What root installs for the gateway, and the gateway's user cannot change. */
export const TOOLS = "/opt/creel";
/** In the account's comment and at the top of each file that Creel writes outside its own folders. */
export const MARK = "Managed by Creel";

const SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";

/** The same for the service and for every command run as its user. `npm install --global` goes into the home. */
export const USER_ENV = [
  `PATH=${TOOLS}/bin:${USER_HOME}/.local/bin:${SYSTEM_PATH}`,
  "LANG=C.UTF-8",
  `NPM_CONFIG_GLOBALCONFIG=${TOOLS}/npmrc`,
  `NPM_CONFIG_PREFIX=${USER_HOME}/.local`,
];

/** Decided on the host, so that the same script works from the login shell and inside `asRoot`. */
const elevated = sh`\${CREEL_SUDO-$([ "$(id -u)" = 0 ] || echo sudo -n)}`;

/** The machine's own programs come first. Nobody is there to answer apt's questions. */
export function asRoot(script: Script): Script {
  const settings = sh`PATH=${SYSTEM_PATH}:${TOOLS}/bin DEBIAN_FRONTEND=noninteractive`;
  return sh`${elevated} env ${settings} CREEL_SUDO= CREEL_LOGIN_HOME="$HOME" sh -ec ${script.text}`;
}

/** Only inside `asRoot`. Root may be unable to read a home that is on another machine. */
export function asLogin(script: Script): Script {
  return sh`HOME=$CREEL_LOGIN_HOME \${SUDO_UID:+setpriv --reuid=$SUDO_UID --regid=$SUDO_GID --init-groups} sh -ec ${script.text}`;
}

/** Unlike su and runuser, setpriv leaves no process in between, so signals reach the script. */
export function asGatewayUser(script: Script): Script {
  const identity = [`HOME=${USER_HOME}`, `USER=${USER}`, `LOGNAME=${USER}`, "SHELL=/bin/bash"];
  return sh`${elevated} setpriv --reuid=${USER} --regid=${USER} --init-groups --no-new-privs \
    env -i -C ${USER_HOME} TERM="\${TERM:-dumb}" ${identity} ${USER_ENV} sh -ec ${script.text}`;
}

export const hasOwnUser = sh`[ "$(getent passwd ${USER} | cut -d: -f5)" = ${MARK} ]`;

/** The account comes before its folders: its mark is what makes them Creel's on a second run. */
export const createUser = sh`
  ${hasOwnUser} ||
    useradd --system --user-group --comment ${MARK} --home-dir ${USER_HOME} --no-create-home --shell /bin/bash ${USER}
  install -d -m 700 -o ${USER} -g ${USER} ${USER_HOME}
  install -d -m 755 ${TOOLS} ${TOOLS}/bin`;

/** Replaces a file that everyone may read, whole or not at all. */
export function replaceFile(path: string, text: string): Script {
  const draft = `${path}.creel-draft`;
  return sh`printf %s ${text} > ${draft}; chmod 644 ${draft}; sync ${draft}; mv -f ${draft} ${path}`;
}
