import { spawn } from "node:child_process";
import { once } from "node:events";
import { open } from "node:fs/promises";
import { extname, join } from "node:path";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError } from "../../support/errors.ts";
import { type Env, inheritedEnv } from "../environment.ts";
import type { Home } from "./home.ts";
import { type Link, link } from "./link.ts";
import { CallResult } from "./protocol.ts";

/** TypeScript in a checkout, JavaScript once built. */
const ENTRY = join(import.meta.dirname, `main${extname(import.meta.filename)}`);

/** Starts a daemon and links to it. Undefined if another one has the folder and does not answer yet. */
export async function launch(home: Home, env: Env, signal: AbortSignal): Promise<Link | undefined> {
  await using log = await open(home.log, "a", 0o600);
  const daemon = spawn(process.execPath, [ENTRY, home.dir], {
    cwd: "/",
    env: { ...inheritedEnv(env), CREEL_SANDBOX_LIMITS: env.CREEL_SANDBOX_LIMITS },
    detached: true,
    stdio: ["ignore", log.fd, log.fd, "ipc"],
  });
  const exited = new Promise((resolve) => daemon.once("exit", resolve));
  try {
    const [message] = await Promise.race([once(daemon, "message", { signal }), once(daemon, "disconnect", { signal })]);
    if (message === undefined) {
      throw new CreelError("sandbox_failed", "The sandbox ended while it was starting.", { hint: `See ${home.log}.` });
    }
    const outcome = CallResult.parse(message);
    if (outcome.type !== "ready") await exited;
    if (outcome.type === "failed")
      throw new CreelError(outcome.code as ErrorCode, outcome.message, { hint: outcome.hint });
    return await link(home, signal);
  } catch (error) {
    signal.throwIfAborted();
    throw error;
  } finally {
    if (daemon.connected) daemon.disconnect();
    daemon.unref();
  }
}
