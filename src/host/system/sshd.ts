import type { KeyPair } from "../host.ts";
import { type Script, sh } from "../shell.ts";
import { MARK, replaceFile } from "./account.ts";
import type { Root } from "./root.ts";

const CONFIG = "/etc/ssh/sshd_config";
const DROP_INS = `${CONFIG}.d`;
/** The stock path, so that cloud-init replaces this key on a server that is made from a snapshot of this one. */
const HOST_KEY = "/etc/ssh/ssh_host_ed25519_key";

/** Where sshd is started by a socket, the folder that it insists on may not exist yet. */
const effectiveConfig = sh`{ mkdir -p /run/sshd; sshd -T -C user=root,host=localhost,addr=127.0.0.1; }`;

/**
 * A restart keeps open connections and, unlike a reload, returns only when the new sshd listens. Where a socket
 * starts sshd and none is running, the next one reads the new files anyway.
 */
const restartSshd = sh`
  for unit in ssh.service sshd.service; do
    if systemctl is-active --quiet $unit; then systemctl reset-failed $unit; systemctl restart $unit; break; fi
  done`;

/** sshd keeps the first value that it reads, so the file sorts first and its folder is included at the very top. */
function dropIn(name: string, settings: string[]): Script {
  const file = `${DROP_INS}/00-creel-${name}.conf`;
  return sh`
    mkdir -p ${DROP_INS}
    ${replaceFile(file, [`# ${MARK}.`, ...settings, ""].join("\n"))}
    grep -m 1 '^[[:space:]]*[A-Za-z]' ${CONFIG} | grep -Eq ${`^Include ${DROP_INS}/(00-creel-)?[*]`} ||
      sed -i ${`1i Include ${DROP_INS}/00-creel-*.conf`} ${CONFIG}
    ${effectiveConfig} >/dev/null || { rm ${file}; exit 1; }`;
}

export async function forbidPasswords(root: Root): Promise<void> {
  await root.run(
    "turn off password login",
    sh`
    ${dropIn("login", ["PasswordAuthentication no", "ChallengeResponseAuthentication no"])}
    if ${effectiveConfig} | grep -E '^(password|kbdinteractive)authentication yes' >&2; then
      echo Another setting in ${CONFIG} or ${DROP_INS} wins over the one from Creel. >&2
      exit 1
    fi
    ${restartSshd}`,
  );
}

/** Whenever it is interrupted, the host serves either the old ed25519 key or the new one. */
export async function replaceHostKey(root: Root, key: KeyPair): Promise<void> {
  const privateKey = key.privateKey.reveal();
  const draft = `${HOST_KEY}.creel-draft`;
  await root.run(
    "replace its host key",
    sh`
    (umask 077; cat > ${draft})
    [ "$(wc -c < ${draft})" = ${Buffer.byteLength(privateKey)} ] || { echo The key was cut short. >&2; exit 1; }
    sync ${draft}; rm -f ${HOST_KEY}.pub; mv -f ${draft} ${HOST_KEY}
    ${replaceFile(`${HOST_KEY}.pub`, `${key.publicKey}\n`)}
    ${dropIn("host-key", [`HostKey ${HOST_KEY}`])}
    ${effectiveConfig} | sed -n 's/^hostkey //p' | while read -r other; do
      [ "$other" = ${HOST_KEY} ] || rm -f "$other" "$other.pub"
    done
    sync
    ${restartSshd}`,
    privateKey,
  );
}
