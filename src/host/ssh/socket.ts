import { connect, type Socket } from "node:net";

/** ssh2 writes each packet by itself. This socket sends those of one turn of the event loop in one system call. */
export function connectTo(host: string, port: number): Socket {
  const socket = connect({ host, port, noDelay: true });
  const { write, destroy } = socket;
  socket.write = (...args: unknown[]) => {
    if (socket.writableCorked === 0) {
      socket.cork();
      setImmediate(() => socket.uncork());
    }
    return Reflect.apply(write, socket, args);
  };
  // The last packets may tell a command to end.
  socket.destroy = (error) => {
    if (!socket.destroyed) socket.uncork();
    return destroy.call(socket, error);
  };
  return socket;
}
