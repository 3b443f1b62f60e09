import { expect, onTestFinished } from "vitest";
import { runCli, testFleet } from "../support/cli.ts";
import { freePort } from "../support/port.ts";

export const PATIENTLY = { timeout: 5 * 60_000, interval: 200 };

/** A `testFleet` that is up. `serve` starts its controller, and gives the function that stops it. */
export async function controlledFleet(settings, options = {}) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const fleet = await testFleet({ controller: { listen: port, interval: "1s" }, ...settings }, options);
  await fleet.ok("up");
  async function serve() {
    const stopping = new AbortController();
    const serving = runCli(["-f", fleet.file, "serve"], { env: fleet.env, signal: stopping.signal });
    const stop = async () => {
      stopping.abort();
      await serving;
    };
    onTestFinished(stop);
    await expect.poll(() => fetch(`${url}/readyz`).then(({ ok }) => ok), PATIENTLY).toBe(true);
    return stop;
  }
  return { ...fleet, url, serve };
}
