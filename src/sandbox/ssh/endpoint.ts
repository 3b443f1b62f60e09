import { setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import ssh2, { type Algorithms, type AuthContext, type Connection } from "ssh2";
import { tryListen } from "../local/ports.ts";
import { serveForwards } from "./forwards.ts";
import type { Guest } from "./guest.ts";
import { serveSession } from "./session.ts";

/** Compression gains nothing on loopback, and with it ssh2 throws when output meets a connection that has just closed. */
const ALGORITHMS: Algorithms = { compress: ["none"] };

export interface Endpoint {
  /** Drops every connection, and goes on listening. */
  disconnect(): void;
  close(): void;
}

function mayLogIn(context: AuthContext, { disk }: Guest): boolean {
  if (context.method !== "publickey" || context.username !== "agent") return false;
  const { key: offered, blob, signature, hashAlgo } = context;
  try {
    return readFileSync(disk.authorizedKeys, "utf8")
      .split("\n")
      .some((line) => {
        const key = ssh2.utils.parseKey(line);
        if (key instanceof Error || !key?.getPublicSSH().equals(offered.data)) return false;
        // Without a signature the client only asks whether this key is worth signing with.
        return !signature || (blob !== undefined && key.verify(blob, signature, hashAlgo) === true);
      });
  } catch {
    return false;
  }
}

function serve(connection: Connection, socket: Socket, guest: Guest): void {
  const closed = new AbortController();
  setMaxListeners(0, closed.signal);
  socket.once("close", () => closed.abort());
  connection.on("error", () => socket.destroy());
  connection.on("authentication", (context) =>
    mayLogIn(context, guest) ? context.accept() : context.reject(["publickey"]),
  );
  connection.on("session", (accept) => serveSession(accept(), guest, closed.signal));
  serveForwards(connection, guest, closed.signal);
}

export async function openEndpoint(guest: Guest): Promise<Endpoint> {
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on("error", () => socket.destroy()).once("close", () => sockets.delete(socket));
    try {
      // An ssh2 server keeps its key for good, so each connection gets its own, with the key that is on the disk now.
      const hostKeys = [readFileSync(guest.disk.hostKey)];
      new ssh2.Server({ hostKeys, algorithms: ALGORITHMS }, (connection) =>
        serve(connection, socket, guest),
      ).injectSocket(socket);
    } catch {
      socket.destroy();
    }
  });
  if (!(await tryListen(listener, guest.ports.ssh))) throw new Error(`Another program took port ${guest.ports.ssh}.`);

  const disconnect = () => {
    for (const socket of sockets) socket.destroy();
  };
  return {
    disconnect,
    close() {
      listener.close();
      disconnect();
    },
  };
}
