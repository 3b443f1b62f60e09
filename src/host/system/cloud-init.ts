import { CreelError } from "../../support/errors.ts";
import { sh } from "../shell.ts";
import { failure } from "../ssh/exec.ts";
import type { Root } from "./root.ts";

const PATIENCE_SECONDS = 1800;
const TIMED_OUT = 124;
const LOG = "/var/log/cloud-init-output.log";

/** Waits for first boot, which may still be installing packages or rewriting sshd's keys and settings. */
export async function awaitCloudInit(root: Root): Promise<void> {
  await root.run(
    "finish its first boot",
    sh`
    [ -e /run/cloud-init/status.json ] && [ ! -e /run/cloud-init/result.json ] || exit 0
    timeout ${PATIENCE_SECONDS} cloud-init status --wait >/dev/null 2>&1 || [ $? != ${TIMED_OUT} ] ||
      { tail -n 10 ${LOG}; echo cloud-init is still running after ${PATIENCE_SECONDS} seconds.; exit 1; }`,
  );
}

/** Vendors' images often log errors of their own, so only the modules that carry out a user's user-data count. */
export async function checkUserData(root: Root): Promise<void> {
  const said = await root.run(
    "report on its first boot",
    sh`if grep -Eqs 'scripts.user|write.files|package.update' /run/cloud-init/result.json; then tail -n 50 ${LOG}; fi`,
  );
  if (!said.trim()) return;
  const { message } = failure(root.name, "run its user-data", { exitCode: 1, stdout: said, stderr: "" });
  throw new CreelError("user_data_failed", message, {
    hint: "User-data runs once. Mend it and delete the server, or reboot the server to go on without it.",
  });
}
