import { connect, type Socket } from "node:net";

/** ssh2 writes each packet by itself. This socket sends those of one turn of the event loop in one system call. */
export function connectTo(host: string, port: number): Socket {
  const socket = connect({ host, port, noDelay: true });
  const write = socket.write;
  socket.write = (...args: unknown[]) => {
    if (socket.writableCorked === 0) {
      socket.cork();
      setImmediate(() => socket.uncork());
    }
    return Reflect.apply(write, socket, args);
  };
  return socket;
}
