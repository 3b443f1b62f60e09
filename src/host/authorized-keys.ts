import type { SshKey } from "../config/types.ts";
import type { AuthorizedKey, KeyEdit } from "./host.ts";
import type { Platform } from "./platform.ts";
import { type Script, sh } from "./shell.ts";
import type { Connection } from "./ssh/connection.ts";
import { exec } from "./ssh/exec.ts";

/** Follows the key on each line that Creel adds. It is a stored format. */
const MARK = "creel-managed";
const FILE = sh`"$HOME/.ssh/authorized_keys"`;
const PRINTED = "authorized:";

export function authorizedLine({ key, name }: SshKey): string {
  return `${key} ${MARK} ${name}`.trimEnd();
}

export function parseAuthorizedLine(line: string): AuthorizedKey | undefined {
  const [, type, blob, rest = ""] =
    /(?:^|\s)((?:ssh|ecdsa|sk)-[\w@.-]+)\s+(AAAA[A-Za-z0-9+/]+=*)(.*)/.exec(/^\s*#/.test(line) ? "" : line) ?? [];
  if (!type) return undefined;
  const managed = rest.startsWith(` ${MARK}`);
  const name = /^\s*([\w.@-]{1,60})/.exec(managed ? rest.slice(MARK.length + 1) : rest)?.[1] ?? "";
  return { key: `${type} ${blob}`, name, managed };
}

/** For the login user, before anything else is printed. It starts no process. */
export const PRINT_AUTHORIZED = sh`
  if [ -f ${FILE} ] && [ -r ${FILE} ]; then
    while IFS= read -r line || [ -n "$line" ]; do printf '%s%s\n' ${PRINTED} "$line"; done < ${FILE}
  fi`;

/** Only what was printed before the line `service:` counts, since the agent has a say in what follows. */
export function readAuthorized(output: string): AuthorizedKey[] {
  const [own = ""] = output.split(/(?:^|\n)service:/, 1);
  const lines = own.split("\n").filter((line) => line.startsWith(PRINTED));
  return lines.flatMap((line) => parseAuthorizedLine(line.slice(PRINTED.length)) ?? []);
}

export async function authorizedKeys(connection: Connection, signal: AbortSignal): Promise<AuthorizedKey[]> {
  return readAuthorized(await exec(connection, "list its SSH keys", PRINT_AUTHORIZED, { signal }));
}

export async function editKeys(
  connection: Connection,
  platform: Platform,
  { add, revoke, everywhere }: KeyEdit,
  signal: AbortSignal,
): Promise<void> {
  const patterns = revoke.map((key) => key.slice(key.indexOf(" ") + 1) + (everywhere ? "" : ` ${MARK}`));
  const matching = sh`${patterns.map((pattern) => sh`-e ${pattern}`)}`;
  // cloud-init also gives the keys of first boot to the image's own user, who has sudo. The login's file comes last,
  // since that is the one that shows whether anything is left to do.
  const others = sh`
    for file in /home/*/.ssh/authorized_keys; do
      [ "$file" != "$1" ] && [ -f "$file" ] && grep -qaF ${matching} "$file" || continue
      home=\${file%/.ssh/*}
      setpriv --reuid="$(stat -c %u "$home")" --regid="$(stat -c %g "$home")" --clear-groups \
        sh -ec ${rewrite(sh`"$1"`, matching, []).text} sh "$file"
    done`;
  const script = sh`
    ${everywhere && revoke.length > 0 && platform.asRoot ? sh`${platform.asRoot(others)} sh ${FILE}` : sh``}
    umask 077
    mkdir -p "$HOME/.ssh"
    [ -e ${FILE} ] || : > ${FILE}
    ${rewrite(FILE, revoke.length > 0 ? matching : undefined, add.map(authorizedLine))}`;
  await exec(connection, "change its SSH keys", script, { signal });
}

/** Replaces the file whole or not at all. It keeps its mode, and a link stays a link. `grep` ends its last line. */
function rewrite(path: Script, without: Script | undefined, added: string[]): Script {
  return sh`
    file=$(readlink -f ${path})
    draft=$file.creel-draft
    trap 'rm -f "$draft"' EXIT
    cp -p "$file" "$draft"
    LC_ALL=C grep -aF ${without ? sh`-v ${without}` : sh`''`} "$file" > "$draft" || [ $? = 1 ]
    ${added.length > 0 ? sh`printf '%s\n' ${added} >> "$draft"` : sh``}
    sync "$draft"
    mv -fT "$draft" "$file"
    sync "\${file%/*}"`;
}
