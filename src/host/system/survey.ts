import { CreelError } from "../../support/errors.ts";
import { list } from "../../support/words.ts";
import { sh } from "../shell.ts";
import { hasOwnUser, TOOLS, USER, USER_HOME } from "./account.ts";
import type { Root } from "./root.ts";
import { hasOwnUnit, UNIT } from "./unit.ts";

/** Refuses, before anything is changed, a host where the gateway cannot run or where something else is in its place. */
export async function survey(root: Root): Promise<void> {
  const report = await root.run(
    "report what is installed on it",
    sh`
    [ -d /run/systemd/system ] || { echo no-systemd; exit; }
    if ! ${hasOwnUser}; then
      if getent passwd ${USER} >/dev/null; then echo a user named ${USER}
      elif getent group ${USER} >/dev/null; then echo a group named ${USER}; fi
      for dir in ${USER_HOME} ${TOOLS}; do [ -z "$(ls -A "$dir" 2>/dev/null | grep -vx lost+found)" ] || echo "$dir"; done
    fi
    ${hasOwnUnit} || [ "$(systemctl show --value -p LoadState ${UNIT})" = not-found ] || echo the unit ${UNIT}`,
  );
  const findings = report.split("\n").filter(Boolean);
  if (findings.includes("no-systemd")) {
    throw new CreelError("host_unsupported", `${root.name} does not run systemd.`, {
      hint: "Use a Debian or Ubuntu image, or a login without root or sudo, which needs no systemd.",
    });
  }
  if (findings.length > 0) {
    throw new CreelError("foreign_install", `${root.name} already has ${list(findings)}, which Creel did not make.`, {
      hint: "Creel overwrites nothing of yours. Rename or remove what is in the way, or use another host.",
    });
  }
}
