import { on } from "node:events";
import { WebSocket } from "ws";
import { z } from "zod";
import { parseJson } from "../../support/json.ts";
import type { Secret } from "../../support/secret.ts";
import { exchange, expectShape, failure, LARGEST_REPLY, type Link, PATIENCE, quote, tokenRefused } from "./link.ts";

/** OpenClaw spares exactly this client identity from device pairing, and only on loopback, where a tunnel ends. */
const HELLO = {
  minProtocol: 3,
  maxProtocol: 4,
  role: "operator",
  scopes: ["operator.admin"],
  client: { id: "gateway-client", mode: "backend", version: "creel", platform: "linux" },
};

const frameSchema = z.object({
  id: z.string().optional(),
  event: z.string().optional(),
  ok: z.boolean().optional(),
  payload: z.unknown().optional(),
  error: z.object({ code: z.string().optional(), message: z.string() }).optional(),
});
type Frame = z.infer<typeof frameSchema>;

/** Calls one method. Await each call before making the next. */
export type Call = <T>(method: string, params: object, reply: z.ZodType<T>) => Promise<T>;

/** Signs in over a WebSocket that lasts only as long as `work`. */
export function withRpc<T>(
  link: Link,
  token: Secret,
  signal: AbortSignal,
  work: (call: Call) => Promise<T>,
): Promise<T> {
  return exchange(link, { signal, patience: PATIENCE }, async (stream) => {
    const socket = new WebSocket("ws://127.0.0.1/", {
      createConnection: () => stream,
      maxPayload: LARGEST_REPLY,
      perMessageDeflate: false,
    });
    socket.on("error", () => {});
    const messages = on(socket, "message", { close: ["close"] });

    const receive = async (wanted: (frame: Frame) => boolean) => {
      for (;;) {
        const { done, value } = await messages.next();
        if (done) throw new Error("the connection closed");
        const frame = expectShape(link, "on its WebSocket", frameSchema, parseJson(String(value[0])));
        if (wanted(frame)) return frame;
      }
    };

    let calls = 0;
    const call: Call = async (method, params, reply) => {
      const id = String(++calls);
      socket.send(JSON.stringify({ type: "req", id, method, params }));
      const { ok, payload, error } = await receive((frame) => frame.id === id);
      if (ok) return expectShape(link, method, reply, payload);
      if (method === "connect" && error?.message.startsWith("unauthorized")) throw tokenRefused(link);
      const code = error?.code === "UNAVAILABLE" ? "gateway_unavailable" : "gateway_refused";
      throw failure(link, code, `refused ${method}: ${quote(error?.message ?? "no reason given")}`);
    };

    try {
      await receive((frame) => frame.event === "connect.challenge");
      await call("connect", { ...HELLO, auth: { token: token.reveal() } }, z.unknown());
      return await work(call);
    } finally {
      socket.terminate();
    }
  });
}
