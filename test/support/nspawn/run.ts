import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";

export interface RunOptions {
  input?: string;
  cwd?: string;
  env?: NodeJS.ProcessEnv;
}

export async function attempt([program = "", ...args]: string[], { input, ...options }: RunOptions = {}) {
  const child = spawn(program, args, options);
  // A program may end without reading its input. Its exit code tells what matters.
  child.stdin.on("error", () => {}).end(input);
  const [stdout, stderr, [exitCode]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, "close"),
  ]);
  return { exitCode, stdout, stderr };
}

/** Gives the trimmed output, or throws with the program's last words. */
export async function run(command: string[], options?: RunOptions) {
  const { exitCode, stdout, stderr } = await attempt(command, options);
  if (exitCode !== 0) throw new Error(`${command.join(" ")} exited ${exitCode}:\n${(stdout + stderr).slice(-4000)}`);
  return stdout.trim();
}
