import type { Power, Server } from "../provider.ts";
import type { Account } from "./account.ts";

export const isRunning = ({ status }: Server) => status === "running";
const isStopped = ({ status }: Server) => status === "stopped";

export function power(account: Account): Power {
  const { client } = account;
  return {
    start: (server, signal) =>
      account.whenSettled(server, signal, async (current) => {
        if (isRunning(current)) return current;
        await client.startServer(server.id, { signal });
        return account.outcome(server, "start", signal, isRunning);
      }),

    stop: (server, signal) =>
      account.whenSettled(server, signal, async (current) => {
        if (isStopped(current)) return current;
        await client.stopServer(server.id, { signal });
        return account.outcome(server, "stop", signal, isStopped);
      }),

    reboot: (server, signal) =>
      account.whenSettled(server, signal, async () => {
        await client.rebootServer(server.id, { signal });
        return account.outcome(server, "reboot", signal, isRunning);
      }),
  };
}
