import { connect } from "node:net";
import type { Duplex } from "node:stream";
import type { SshTarget } from "../../host/host.ts";
import type { Login } from "../../host/login.ts";
import { Dialer } from "../../host/ssh/dialer.ts";
import { SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";

/** Whether a host's SSH server answers. Throws if its jump host does not, since nothing is known then. */
export type Reach = (name: string, target: SshTarget, signal: AbortSignal) => Promise<boolean>;

const PATIENCE = 5 * SECOND;

export function sshReach(login: () => Promise<Login>): Reach {
  let dialer: Dialer | undefined;
  const sharedDialer = async () => {
    if (dialer) return dialer;
    const found = await login();
    dialer ??= new Dialer(found);
    return dialer;
  };
  return async (name, { address, port, jump, trust }, signal) => {
    using via = jump && (await (await sharedDialer()).jump(name, jump, trust, signal));
    const stop = AbortSignal.any([signal, AbortSignal.timeout(PATIENCE)]);
    try {
      return await greets(via ? await via.hop.forward(address, port, stop) : connect(port, address), stop);
    } catch (error) {
      signal.throwIfAborted();
      if (error instanceof CreelError) throw error;
      return false;
    }
  };
}

/** An open port is not enough: a proxy or a half-booted host accepts connections too. */
function greets(socket: Duplex, stop: AbortSignal): Promise<boolean> {
  const { promise, resolve, reject } = Promise.withResolvers<boolean>();
  const abort = () => reject(stop.reason);
  let heard = "";
  stop.addEventListener("abort", abort);
  if (stop.aborted) abort();
  socket.on("error", reject).on("close", () => resolve(false));
  socket.on("data", (chunk) => {
    heard = heard.slice(-32) + chunk;
    // An sshd that is past its MaxStartups says so in place of its greeting.
    if (/SSH-|Exceeded MaxStartups|Not allowed at this time/.test(heard)) resolve(true);
  });
  return promise.finally(() => {
    stop.removeEventListener("abort", abort);
    socket.destroy();
  });
}
