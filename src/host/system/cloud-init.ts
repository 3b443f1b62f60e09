import { CreelError } from "../../support/errors.ts";
import { sh } from "../shell.ts";
import { failure } from "../ssh/exec.ts";
import type { Root } from "./root.ts";

const PATIENCE_SECONDS = 1800;
const LOG = "/var/log/cloud-init-output.log";

/**
 * Waits for first boot, which may still be installing packages or rewriting sshd's keys and settings. It asks systemd,
 * because `cloud-init status --wait` returns at the first error in some versions, and never where cloud-init is idle.
 */
export async function awaitCloudInit(root: Root): Promise<void> {
  await root.run(
    "finish its first boot",
    sh`
    for second in $(seq ${PATIENCE_SECONDS}); do
      systemctl list-jobs --no-legend cloud-final.service | grep -q cloud-final || exit 0
      sleep 1
    done
    tail -n 10 ${LOG} >&2; echo cloud-init is still running after $second seconds. >&2; exit 1`,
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
    hint: "User-data runs once. Fix it and delete the server, or reboot the server to go on without it.",
  });
}
