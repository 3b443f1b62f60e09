import { connect, createServer, type Server, type Socket } from "node:net";
import type { Connection, ServerChannel } from "ssh2";
import { LOOPBACK, portOf, tryListen } from "../local/ports.ts";
import type { Guest } from "./guest.ts";

const isLoopback = (host: string) => host === LOOPBACK || host === "localhost";
const isPort = (port: number) => port >= 0 && port < 2 ** 16;

function join(socket: Socket, channel: ServerChannel): void {
  channel.on("error", () => socket.destroy());
  channel.once("close", () => socket.destroySoon());
  socket.once("close", () => channel.end().resume());
  socket.pipe(channel).pipe(socket);
}

/** Port forwards in both directions, on loopback only. All of them end with the connection. */
export function serveForwards(connection: Connection, guest: Guest, closed: AbortSignal): void {
  const listeners = new Map<number, Server>();
  const sockets = new Set<Socket>();
  const track = (socket: Socket) => {
    sockets.add(socket);
    return socket.on("error", () => socket.destroy()).once("close", () => sockets.delete(socket));
  };
  closed.addEventListener("abort", () => {
    for (const listener of listeners.values()) listener.close();
    for (const socket of sockets) socket.destroy();
  });

  connection.on("tcpip", (accept, reject, { destIP, destPort }) => {
    if (!isLoopback(destIP) || !isPort(destPort)) return reject();
    const socket = track(connect({ host: LOOPBACK, port: guest.realPort(destPort), noDelay: true }));
    socket.once("error", reject).once("connect", () => join(socket.off("error", reject), accept()));
  });

  async function listen(address: string, wanted: number): Promise<number | undefined> {
    const listener: Server = createServer({ noDelay: true }, (socket) => {
      track(socket);
      try {
        connection.forwardOut(address, port, LOOPBACK, socket.remotePort ?? 0, (error, channel) =>
          error ? socket.destroy() : join(socket, channel),
        );
      } catch {
        socket.destroy();
      }
    });
    const listening = await tryListen(listener, wanted).catch(() => false);
    const port = portOf(listener);
    if (!listening || closed.aborted) return void listener.close();
    listeners.set(port, listener);
    return port;
  }

  connection.on("request", async (accept, reject, name: string, { bindAddr, bindPort }) => {
    if (name === "tcpip-forward" && isLoopback(bindAddr) && isPort(bindPort)) {
      const port = await listen(bindAddr, bindPort);
      if (port) accept?.(port);
      else reject?.();
    } else if (name === "cancel-tcpip-forward" && listeners.has(bindPort)) {
      listeners.get(bindPort)?.close();
      listeners.delete(bindPort);
      accept?.();
    } else {
      reject?.();
    }
  });
}
