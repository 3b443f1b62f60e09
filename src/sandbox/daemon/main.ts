// The daemon of the sandbox in the folder that the only argument names. control.ts starts it.
import { SECOND, systemClock } from "../../support/clock.ts";
import { CreelError, messageOf } from "../../support/errors.ts";
import { redact, Secret } from "../../support/secret.ts";
import { timestamp } from "../../support/words.ts";
import { LIMITS, NO_LIMITS } from "../api/limits.ts";
import { openSandbox } from "../sandbox.ts";
import { Home } from "./home.ts";
import type { CallResult } from "./protocol.ts";
import { serveControl } from "./serve.ts";

const log = (line: string) => console.error(`${timestamp(systemClock.now())} ${redact(line)}`);

function report(outcome: CallResult): Promise<unknown> {
  return new Promise((sent) => (process.send ? process.send(outcome, sent) : sent(undefined)));
}

async function run(home: Home): Promise<unknown> {
  using lock = await home.tryLock();
  if (!lock) return await report({ type: "superfluous" });
  const { key, secret } = home.credentials();
  await using sandbox = await openSandbox({
    dir: home.dir,
    env: process.env,
    clock: systemClock,
    keys: [{ key, secret: new Secret(secret), scope: "admin" }],
    limits: process.env.CREEL_SANDBOX_LIMITS === "off" ? NO_LIMITS : LIMITS,
    log,
  });
  // The command that woke it should find the servers that were running booted again.
  await Promise.race([sandbox.idle(), systemClock.sleep(5 * SECOND)]);
  log(`Serving ${sandbox.url}.`);
  return log(`Stopping, because ${await serveControl(home, sandbox, () => report({ type: "ready" }))}.`);
}

const home = new Home(process.argv[2] ?? ".");
try {
  await run(home);
  process.exit(0);
} catch (error) {
  const { code, hint } = error instanceof CreelError ? error : { code: "sandbox_failed", hint: `See ${home.log}.` };
  log(messageOf(error));
  await report({ type: "failed", code, message: messageOf(error), hint });
  process.exit(1);
}
