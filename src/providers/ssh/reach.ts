import { connect } from "node:net";
import type { Duplex } from "node:stream";
import type { SshTarget } from "../../host/host.ts";
import type { Login } from "../../host/login.ts";
import { Connection } from "../../host/ssh/connection.ts";
import { SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";

/** Whether a host's SSH server answers. Throws if its jump host does not, since nothing is known then. */
export type Reach = (name: string, target: SshTarget, signal: AbortSignal) => Promise<boolean>;

const PATIENCE = 5 * SECOND;

export function sshReach(login: () => Promise<Login>): Reach {
  return async (name, target, signal) => {
    const { address, port, jump } = target;
    await using hop =
      jump &&
      (await Connection.open(`${name}'s jump host`, { ...target, ...jump, jump: undefined }, await login(), signal));
    const stop = AbortSignal.any([signal, AbortSignal.timeout(PATIENCE)]);
    try {
      return await greets(hop ? await hop.forward(address, port, stop) : connect(port, address), stop);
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
    heard = heard.slice(-4) + chunk;
    if (heard.includes("SSH-")) resolve(true);
  });
  return promise.finally(() => {
    stop.removeEventListener("abort", abort);
    socket.destroy();
  });
}
