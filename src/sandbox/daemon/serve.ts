import { once } from "node:events";
import { existsSync, rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { SECOND } from "../../support/clock.ts";
import type { Sandbox } from "../sandbox.ts";
import type { Home } from "./home.ts";
import { type Greeting, PROTOCOL_FORMAT, STAYING } from "./protocol.ts";

/** Answers the control socket, and resolves with the reason once the daemon should exit. */
export async function serveControl(home: Home, sandbox: Sandbox, onReady: () => void): Promise<string> {
  const done = Promise.withResolvers<string>();
  const greeting: Greeting = { format: PROTOCOL_FORMAT, url: sandbox.url, pid: process.pid };
  const leases = new Set<Socket>();
  const control = createServer();
  let kept = false;

  function exit(reason: string): void {
    // At once, so that nobody gets a lease on a daemon that is on its way out.
    control.close();
    done.resolve(reason);
  }

  async function exitIfUnused(): Promise<void> {
    const held = () => kept || leases.size > 0;
    if (held() || sandbox.state.servers.some(({ phase }) => phase.status !== "deleting")) return;
    await sandbox.idle();
    if (!held() && sandbox.state.servers.length === 0) exit("it has no servers and no users");
  }

  control.on("connection", (socket) => {
    leases.add(socket);
    socket.once("close", () => leases.delete(socket) && exitIfUnused());
    socket.write(`${JSON.stringify(greeting)}\n`);
    const commands = createInterface({ input: socket }).on("error", () => socket.destroy());
    socket.on("error", () => socket.destroy());
    commands.once("line", async (command) => {
      if (command === "stop") return exit("it was told to");
      if (command === "keep") kept = true;
      leases.delete(socket);
      await exitIfUnused();
      if (control.listening) socket.end(`${STAYING}\n`);
    });
  });
  rmSync(home.socket, { force: true });
  await once(control.listen(home.socket), "listening");

  for (const signal of ["SIGTERM", "SIGINT", "SIGHUP"]) process.on(signal, () => exit(`it got ${signal}`));
  // Without its socket, nobody could ever stop it.
  setInterval(() => existsSync(home.socket) || exit("its folder was removed"), SECOND);
  // The process that started it may be gone before it takes its lease.
  if (process.connected) process.once("disconnect", exitIfUnused);
  else void exitIfUnused();
  onReady();
  return done.promise;
}
