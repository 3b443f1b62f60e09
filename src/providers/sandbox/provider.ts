import type { Env } from "../../config/types.ts";
import { leaseSandbox } from "../../sandbox/control.ts";
import { sandboxDir } from "../../store/state-dir.ts";
import type { Provider } from "../provider.ts";
import { type RaksmartOptions, raksmartProvider } from "../raksmart/provider.ts";

interface SandboxOptions extends Omit<RaksmartOptions, "url" | "key" | "secret"> {
  stateDir: string;
  env: Env;
  signal: AbortSignal;
}

/** The local cloud, started if need be. It speaks the signed API. */
export async function sandboxProvider({ stateDir, env, signal, ...options }: SandboxOptions): Promise<Provider> {
  const lease = await leaseSandbox({ dir: sandboxDir(stateDir), env, signal });
  const signed = raksmartProvider({ ...options, url: lease.url, key: lease.key, secret: lease.secret });
  const dispose = async () => {
    await signed[Symbol.asyncDispose]();
    await lease[Symbol.asyncDispose]();
  };
  return { ...signed, type: "sandbox", [Symbol.asyncDispose]: dispose };
}
