import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { createServer, type Server, type Socket } from "node:net";
import { pipeline } from "node:stream/promises";
import type { Operation } from "../context/operation.ts";
import { messageOf, usageError } from "../support/errors.ts";
import { gatewayToken, reach } from "./access.ts";

export interface Tunnel extends AsyncDisposable {
  name: string;
  url: string;
  /** Redirects, once, to the Control UI with the gateway token. The token itself is then in no terminal or argument. */
  signIn: string;
}

/** Serves an instance's gateway on a loopback port of this machine. */
export async function openTunnel(op: Operation, word: string, port: number): Promise<Tunnel> {
  const { instance } = await reach(op, word);
  const token = await gatewayToken(op, instance.name);
  const sockets = new Set<Socket>();
  const forward = async (socket: Socket) => {
    const remote = await (await op.connections.open(instance, op.signal)).tunnel(op.signal);
    await pipeline(socket, remote, socket);
  };
  const tunnel = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on("error", () => {});
    forward(socket).catch(() => socket.destroy());
  });
  const url = await listen(tunnel, port);

  let path: string | undefined = `/${randomBytes(16).toString("hex")}`;
  const door = createHttpServer((request, response) => {
    if (request.url !== path) return void response.writeHead(404).end("This link has been used.\n");
    path = undefined;
    response
      .writeHead(302, { location: `${url}/#token=${encodeURIComponent(token.reveal())}`, "cache-control": "no-store" })
      .end();
  });
  const signIn = (await listen(door, 0)) + path;

  const servers: Server[] = [tunnel, door];
  for (const server of servers) {
    server.on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))));
  }
  return {
    name: instance.name,
    url,
    signIn,
    async [Symbol.asyncDispose]() {
      for (const socket of sockets) socket.destroy();
      await Promise.all(servers.map((server) => server[Symbol.asyncDispose]()));
    },
  };
}

async function listen(server: Server, port: number): Promise<string> {
  try {
    await once(server.listen(port, "127.0.0.1"), "listening");
  } catch (error) {
    throw usageError(
      "port_unavailable",
      `Port ${port} cannot be used: ${messageOf(error)}`,
      "Choose another with --port.",
    );
  }
  const address = server.address();
  return `http://127.0.0.1:${typeof address === "object" ? address?.port : port}`;
}
