import { on } from "node:events";
import type { Duplex } from "node:stream";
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

type Work<T> = (call: Call) => Promise<T>;

/** The sessions on streams that were kept. */
const sessions = new WeakMap<Duplex, { token: Secret; call: Call }>();

/** Signs in over a WebSocket that lasts only as long as `work`. */
export function withRpc<T>(link: Link, token: Secret, signal: AbortSignal, work: Work<T>): Promise<T> {
  return exchange(link, { signal, patience: PATIENCE }, async (stream) =>
    work(await signIn(link, stream, async () => token)),
  );
}

/** The same for work that only reads, and so can be repeated. Signing in takes three round trips, so the session is kept. */
export function withKeptRpc<T>(link: Link, token: Secret, signal: AbortSignal, work: Work<T>): Promise<T> {
  return exchange(link, { signal, patience: PATIENCE, spare: link.spares.rpc }, async (stream) => {
    const kept = sessions.get(stream);
    if (kept && !kept.token.equals(token)) throw new Error("the token has changed");
    return work(kept?.call ?? (await signIn(link, stream, async () => token)));
  });
}

/** Leaves a session for `withKeptRpc`. The token is needed only for the last of its round trips. */
export function signInAhead(link: Link, token: () => Promise<Secret>, signal: AbortSignal): Promise<unknown> {
  return exchange(
    link,
    { signal, patience: PATIENCE, spare: link.spares.rpc },
    async (stream) => sessions.has(stream) || signIn(link, stream, token),
  );
}

async function signIn(link: Link, stream: Duplex, findToken: () => Promise<Secret>): Promise<Call> {
  const socket = new WebSocket("ws://127.0.0.1/", {
    createConnection: () => stream,
    maxPayload: LARGEST_REPLY,
    perMessageDeflate: false,
  });
  socket.on("error", () => {});

  // It listens only while a reply is due, so that the events which a gateway sends to all its clients are dropped.
  const receive = async (wanted: (frame: Frame) => boolean) => {
    if (socket.readyState > WebSocket.OPEN) throw new Error("the connection closed");
    for await (const [message] of on(socket, "message", { close: ["close"] })) {
      const frame = expectShape(link, "on its WebSocket", frameSchema, parseJson(String(message)));
      if (wanted(frame)) return frame;
    }
    throw new Error("the connection closed");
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

  await receive((frame) => frame.event === "connect.challenge");
  const token = await findToken();
  await call("connect", { ...HELLO, auth: { token: token.reveal() } }, z.unknown());
  sessions.set(stream, { token, call });
  return call;
}
