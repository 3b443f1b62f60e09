import { createHash } from "node:crypto";

const [TEXT, CLOSE] = [1, 8];

/** The server's side of RFC 6455, as far as unfragmented JSON messages under 64 KiB from the client need it. */
export function acceptWebSocket(request, socket, onMessage) {
  const key = `${request.headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
  const accept = createHash("sha1").update(key).digest("base64");
  socket.write(
    `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\n\r\n`,
  );
  const close = () => socket.end(Buffer.from([0x80 | CLOSE, 0]));
  socket.on("error", () => socket.destroy()).on("end", () => socket.destroy());

  let pending = Buffer.alloc(0);
  socket.on("data", (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 6) {
      const [opcode, short] = [pending[0] & 0x0f, pending[1] & 0x7f];
      const [start, length] = short < 126 ? [6, short] : [8, pending.readUInt16BE(2)];
      if (pending.length < start + length) return;
      const body = Buffer.from(pending.subarray(start, start + length)).map(
        (byte, i) => byte ^ pending[start - 4 + (i % 4)],
      );
      pending = pending.subarray(start + length);
      if (opcode === TEXT) onMessage(JSON.parse(body));
      if (opcode === CLOSE) close();
    }
  });

  function send(message) {
    const body = Buffer.from(JSON.stringify(message));
    const head = Buffer.from([0x80 | TEXT, body.length, 0, 0, 0, 0, 0, 0, 0, 0]);
    const size = body.length < 126 ? 0 : body.length < 65536 ? 2 : 8;
    if (size > 0) {
      head[1] = size === 2 ? 126 : 127;
      head.writeUIntBE(body.length, size === 2 ? 2 : 6, size === 2 ? 2 : 4);
    }
    socket.write(Buffer.concat([head.subarray(0, 2 + size), body]));
  }
  return { send, close };
}
