import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { host as hostSchema } from "../../config/schema/host.ts";
import type { Env } from "../../config/types.ts";
import type { Operation } from "../../context/operation.ts";
import { keyFolder, loadLogin } from "../../host/login.ts";
import type { Script } from "../../host/shell.ts";
import { Dialer } from "../../host/ssh/dialer.ts";
import { failure, output } from "../../host/ssh/exec.ts";
import type { AskSecret } from "../../host/ssh/passphrases.ts";
import { routeTo, usualSshFiles } from "../../providers/ssh/routes.ts";
import { hasCode, usageError } from "../../support/errors.ts";

/** A POSIX shell on the machine that has an OpenClaw. That may be a Mac. */
export interface Shell extends AsyncDisposable {
  /** `user@host`, or undefined for this machine. */
  login: string | undefined;
  /** A script's output. It throws, rather than ends, if the script fails. */
  output(doing: string, script: Script): AsyncIterable<Buffer>;
}

export function localShell({ env: { PATH, HOME, TMPDIR }, signal }: Operation): Shell {
  return {
    login: undefined,
    async *output(doing, script) {
      const child = spawn("sh", ["-ec", script.text], {
        env: { PATH, HOME, TMPDIR },
        signal,
        stdio: ["ignore", "pipe", "pipe"],
      });
      const ended = Promise.all([once(child, "close"), text(child.stderr)]);
      ended.catch(() => {});
      yield* child.stdout;
      const [[exitCode], stderr] = await ended;
      if (exitCode !== 0) throw failure("This machine", doing, { exitCode, stdout: "", stderr });
    },
    async [Symbol.asyncDispose]() {},
  };
}

/** Signs in as `ssh` would, and failing that with the fleet's key. The host's key must be in `known_hosts`. */
export async function remoteShell(op: Operation, login: string, askSecret: AskSecret | undefined): Promise<Shell> {
  const written = hostSchema.safeParse(login).data;
  if (!written) {
    throw usageError(
      "unknown_source",
      `${JSON.stringify(login)} names no host.`,
      "Write user@address or user@address:port.",
    );
  }
  const { endpoint, trust, warning } = await routeTo({ ...written, instance: login }, usualSshFiles(op.env));
  if (warning) op.report("warning", login, warning);
  const dial = async (env: Env, stateDir?: string) => {
    const keys = await loadLogin({ env, stateDir, hosts: [endpoint], askSecret });
    return new Dialer(keys).open(login, endpoint, trust, op.signal);
  };
  const connection = await dial({ ...op.env, CREEL_SSH_KEY: undefined }).catch((error: unknown) =>
    hasCode(error, "ssh_key_missing", "ssh_auth_failed") ? dial(op.env, keyFolder(op.config)) : Promise.reject(error),
  );
  return {
    login,
    output: (doing, script) => output(connection, doing, script, op.signal),
    [Symbol.asyncDispose]: () => connection[Symbol.asyncDispose](),
  };
}
