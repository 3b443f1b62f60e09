import { addAbortListener } from "node:events";
import type { Duplex } from "node:stream";
import type { z } from "zod";
import { type Clock, MINUTE } from "../../support/clock.ts";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError, hasCode, messageOf } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";
import { duration } from "../../support/words.ts";
import { close, type SpareStream } from "./spare.ts";

/** Long, because a starting gateway blocks its event loop for many seconds at a time. */
export const PATIENCE = MINUTE;
export const LARGEST_REPLY = 16 * 1024 * 1024;
const LONGEST_QUOTE = 500;
/** Without a reason of its own, each abort makes an error and its stack trace. */
const ENDED = new Error("The exchange has ended.");

/** The way to one instance's gateway. */
export interface Link {
  name: string;
  /** Rejects with `host_unreachable` when the SSH connection is gone, and with anything else when nothing listens. */
  dial(signal: AbortSignal): Promise<Duplex>;
  clock: Clock;
  /** For requests that only read. */
  spares: { http: SpareStream; rpc: SpareStream };
}

export interface Terms {
  signal: AbortSignal;
  patience: number | undefined;
  /** For an exchange that is safe to repeat: where it may find an open stream, and leaves its own. */
  spare?: SpareStream | undefined;
}

/** Runs one exchange on a stream that nothing else uses meanwhile. Unless `spare` keeps it, the stream is then closed. */
export async function exchange<T>(
  link: Link,
  { signal, patience, spare }: Terms,
  talk: (stream: Duplex) => Promise<T>,
): Promise<T> {
  signal.throwIfAborted();
  const finished = new AbortController();
  const scope = AbortSignal.any([signal, finished.signal]);
  // Racing matters: a forwarded stream reports its own end only once the far side agrees, and a dead host never does.
  const limit = new Promise<never>((_, reject) => {
    scope.addEventListener("abort", () => reject(scope.reason), { once: true });
    if (patience === undefined) return;
    const silent = () => failure(link, "gateway_timeout", `did not answer within ${duration(patience)}`);
    link.clock.sleep(patience, scope).then(() => reject(silent()), reject);
  });
  const use = async (stream: Duplex) => {
    const closing = addAbortListener(scope, () => close(stream));
    const result = await talk(stream);
    if (spare && !scope.aborted) {
      closing[Symbol.dispose]();
      spare.keep(stream);
    }
    return result;
  };
  const broke = (error: unknown) => !(error instanceof CreelError || scope.aborted);
  const attempt = async () => {
    const kept = spare?.take();
    try {
      if (kept) return await use(kept);
    } catch (error) {
      // The gateway may have closed it, or restarted, since it was last used.
      if (!broke(error)) throw error;
    }
    const stream = await open(link, scope);
    try {
      return await use(stream);
    } catch (error) {
      if (!broke(error)) throw error;
      // A lost host and a crashed gateway both just end the stream. Dialling again tells them apart.
      close(await open(link, scope));
      throw failure(link, "gateway_down", `broke off its answer: ${quote(messageOf(error))}`, error);
    }
  };
  try {
    return await Promise.race([limit, attempt()]);
  } finally {
    finished.abort(ENDED);
  }
}

async function open(link: Link, scope: AbortSignal): Promise<Duplex> {
  const stream = await link.dial(scope).catch((error: unknown) => {
    throw hasCode(error, "host_unreachable") ? error : failure(link, "gateway_down", "is not listening", error);
  });
  // Whoever talks on the stream hears its errors. This only keeps a late one from ending the process.
  stream.on("error", () => {});
  if (scope.aborted) close(stream);
  scope.throwIfAborted();
  return stream;
}

/** `problem` follows "The gateway on NAME". */
export function failure({ name }: Link, code: ErrorCode, problem: string, cause?: unknown): CreelError {
  return new CreelError(code, `The gateway on ${name} ${problem.replace(/\.$/, "")}.`, {
    hint: `Read its log with \`creel logs ${name}\`.`,
    cause,
  });
}

export function tokenRefused({ name }: Link): CreelError {
  return new CreelError("gateway_unauthorized", `The gateway on ${name} refused its token.`, {
    hint: `It has not read its secrets file since the token changed. Run \`creel server reboot --server ${name}\`.`,
  });
}

/** Makes the gateway's own words fit into one line of a message. */
export function quote(text: string): string {
  const line = redact(text)
    .replace(/[\s\p{Cc}]+/gu, " ")
    .trim();
  return line.length > LONGEST_QUOTE ? `${line.slice(0, LONGEST_QUOTE)}…` : line;
}

export function expectShape<T>(link: Link, what: string, schema: z.ZodType<T>, reply: unknown): T {
  const parsed = schema.safeParse(reply);
  if (parsed.success) return parsed.data;
  const where = parsed.error.issues[0]?.path.join(".");
  throw new CreelError(
    "gateway_bad_reply",
    `The gateway on ${link.name} answered ${what} in a form that Creel does not know${where ? ` (at ${where})` : ""}.`,
    { hint: "Check that OpenClaw is what listens on the gateway's port, and that Creel supports its version." },
  );
}
