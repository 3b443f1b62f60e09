import { startSandbox, stopSandbox } from "../../../src/sandbox/control.ts";
import { sandboxDir } from "../../../src/store/state-dir.ts";
import { type Access, type Cloud, NEVER } from "../cloud.ts";
import { raksmart } from "./raksmart.ts";

/** A sandbox of the run's own. It serves RakSmart's signed API, so the same assumptions apply. */
export async function sandbox(access: Access): Promise<Cloud> {
  const place = { dir: sandboxDir(access.config.stateDir), signal: NEVER };
  const { url, key, secret } = await startSandbox({ ...place, env: access.env });
  return {
    ...raksmart({ ...access, url, env: { RAKSMART_API_KEY: key, RAKSMART_API_SECRET: secret } }),
    cost: "The sandbox runs on this machine, and costs nothing.",
    close: async () => void (await stopSandbox(place)),
  };
}
