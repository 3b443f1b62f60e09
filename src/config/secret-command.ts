import { type ExecFileException, execFile } from "node:child_process";
import { dirname } from "node:path";
import { MINUTE } from "../support/clock.ts";
import { redact } from "../support/secret.ts";
import { duration } from "../support/words.ts";
import { credentialsOf } from "./credentials.ts";
import type { Env, FleetConfig, ProviderConfig } from "./types.ts";

export interface SecretContext {
  env: Env;
  /** The fleet file's folder, where commands run. */
  dir: string;
  provider: ProviderConfig;
  signal: AbortSignal;
}

export function secretContext({ config, env }: { config: FleetConfig; env: Env }, signal: AbortSignal): SecretContext {
  return { env, dir: dirname(config.file), provider: config.provider, signal };
}

/** Long enough for a person to unlock a password manager. */
const TIMEOUT = 2 * MINUTE;
const LONGEST_COMPLAINT = 300;

/** Gives what the command printed. A failure shows neither that nor the command, since both may hold a secret. */
export function runSecretCommand(command: string, { env, dir, provider, signal }: SecretContext): Promise<string> {
  const withheld = credentialsOf(provider);
  const harmless = Object.fromEntries(Object.entries(env).filter(([name]) => !withheld.includes(name)));
  const options = { cwd: dir, env: harmless, signal, timeout: TIMEOUT };
  return new Promise((resolve, reject) => {
    const child = execFile("/bin/sh", ["-c", command], options, (error, stdout, stderr) => {
      if (error) reject(new Error(`its command ${ending(error)}${complaint(stderr, stdout)}`));
      else resolve(stdout);
    });
    child.stdin?.end();
  });
}

function ending({ code, killed, signal }: ExecFileException): string {
  if (typeof code === "number") return `exited with status ${code}`;
  if (code === "ERR_CHILD_PROCESS_STDIO_MAXBUFFER") return "printed more than 1 MiB";
  if (killed) return `did not finish in ${duration(TIMEOUT)}`;
  return signal ? `was stopped by ${signal}` : `could not run (${code})`;
}

/** The last line of standard error, unless it repeats some of the output. */
function complaint(stderr: string, stdout: string): string {
  const last = stderr.trim().split("\n").at(-1) ?? "";
  const repeats = stdout.split("\n").some((line) => line.trim() !== "" && last.includes(line.trim()));
  return last === "" || repeats ? "" : `: ${redact(last).slice(0, LONGEST_COMPLAINT)}`;
}
