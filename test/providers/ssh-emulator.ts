import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { connect, createServer } from "node:net";
import ssh2 from "ssh2";
import { onTestFinished } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { SECOND } from "../../src/support/clock.ts";

export const KEY = "rpk_emulated_key";

async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.closeAllConnections?.();
    server.close();
  });
  return server.address().port;
}

/** RakSmart's v2 API on loopback, with one server, service 4711, whose SSH port greets while it is up. */
export async function raksmartV2(clock) {
  let down = { from: Infinity, until: Infinity };
  const isUp = () => clock.now() < down.from || clock.now() >= down.until;
  const soon = (seconds) => clock.now() + seconds * SECOND;
  const emulator = { faults: [], performed: [], ignores: false, isUp };

  function power(verb) {
    // The server is off only some time after SSH has gone.
    const isOff = down.until === Infinity && clock.now() >= down.from + 30 * SECOND;
    if (verb === "start" ? !isOff : !isUp()) return [409, { error_message: `cannot ${verb} now` }];
    emulator.performed.push(verb);
    if (emulator.ignores) return [204];
    if (verb === "start") down.until = soon(40);
    else down = { from: soon(5), until: verb === "stop" ? Infinity : soon(25) };
    return [204];
  }

  function answer({ method, url, headers }) {
    if (headers["x-api-key"] !== KEY) return [401, { error_message: `bad key ${headers["x-api-key"]}` }];
    const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
    if (method === "GET" && pathname === "/rakapi/v2/vps") {
      const all = Array.from({ length: 120 }, (_, n) => ({ id: 4592 + n, hostname: `vps-${n}` }));
      const [offset, limit] = ["offset", "limit"].map((name) => Number(searchParams.get(name)));
      return [200, { count: all.length, offset, limit, services: all.slice(offset, offset + Math.min(limit, 100)) }];
    }
    const verb = /^\/rakapi\/v2\/vps\/4711\/(start|stop|restart)$/.exec(pathname)?.[1];
    return method === "POST" && verb ? power(verb) : [404, { error_message: "no such service" }];
  }

  const api = createHttpServer((request, response) => {
    const fault = emulator.faults.shift();
    if (fault === "lost-request") return void response.destroy();
    if (fault === "rate-limit") return void response.writeHead(429).end("Too Many Requests");
    const [status, body] = answer(request);
    if (fault === "lost-reply") response.destroy();
    else if (fault === "bad-gateway") response.writeHead(502).end("<html><title>Bad Gateway</title></html>");
    else response.writeHead(status, { "x-request-id": "req-1" }).end(JSON.stringify(body));
  });
  const sshd = createServer((socket) => socket.on("error", () => {}).end(isUp() ? "SSH-2.0-emulated\r\n" : ""));
  return Object.assign(emulator, { url: `http://127.0.0.1:${await listen(api)}/rakapi/v2`, port: await listen(sshd) });
}

/** An SSH server that only forwards, and takes the name `inner` for loopback. */
export async function jumpHost() {
  const { privateKey, publicKey } = generateKeyPair();
  const server = new ssh2.Server({ hostKeys: [privateKey.reveal()] }, (client) => {
    client.on("error", () => {}).on("authentication", (context) => context.accept());
    client.on("tcpip", (accept, reject, { destIP, destPort }) => {
      if (destIP !== "inner") return reject();
      const channel = accept();
      connect(destPort, "127.0.0.1")
        .on("error", () => channel.close())
        .pipe(channel)
        .resume();
    });
  });
  const port = await listen(server);
  return { port, knownHost: `[127.0.0.1]:${port} ${publicKey}\n` };
}
