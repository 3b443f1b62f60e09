import { createHash } from "node:crypto";
import { setMaxListeners } from "node:events";
import { unescape as percentDecode } from "node:querystring";
import PQueue from "p-queue";
import { z } from "zod";
import { usageError } from "../support/errors.ts";
import { Secret } from "../support/secret.ts";
import { type Database, transact } from "./database.ts";
import { failure, type Server, Session } from "./postgres-session.ts";
import { securityOf, TLS_PARAMETERS } from "./postgres-tls.ts";
import type { StoreLock } from "./store.ts";

const takenRow = z.object({ taken: z.boolean() });

/** Locks have a connection of their own, so that a slow or failed query does not cost them. */
export function openPostgres(url: string): Database {
  const server = parseUrl(url);
  const sessions = new Map<"data" | "locks", Session>();
  const turns = new PQueue({ concurrency: 1 });
  const locks = new Set<StoreLock>();
  let closed = false;

  function session(purpose: "data" | "locks"): Session {
    if (closed) throw failure(server, "it is closed");
    const current = sessions.get(purpose);
    if (current && !current.ended.aborted) return current;
    const fresh = new Session(server);
    sessions.set(purpose, fresh);
    return fresh;
  }

  /** The session is chosen before waiting, so that an outage fails the whole queue at once and not one by one. */
  async function inTurn<T>(work: (data: Session) => Promise<T>): Promise<T> {
    const data = session("data");
    return turns.add(() => work(data));
  }

  return {
    name: server.name,
    serialKey: "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY",
    query: (sql, ...values) => inTurn(({ query }) => query(sql, ...values)),
    transaction: (subject, work) =>
      inTurn(({ query }) =>
        transact(query, "BEGIN ISOLATION LEVEL READ COMMITTED", async () => {
          await query("SELECT pg_advisory_xact_lock($1)", lockKey(subject));
          return work(query);
        }),
      ),
    tryLock: (subject) => advisoryLock(session("locks"), subject, locks),
    async [Symbol.asyncDispose]() {
      await turns.onIdle();
      closed = true;
      for (const lock of locks) await lock[Symbol.asyncDispose]();
      for (const open of sessions.values()) open.end("it is closed");
    },
  };
}

async function advisoryLock(session: Session, subject: string, held: Set<StoreLock>): Promise<StoreLock | undefined> {
  if (session.locks.has(subject)) return undefined;
  const [row] = await session.query("SELECT pg_try_advisory_lock($1) AS taken", lockKey(subject));
  if (!takenRow.parse(row).taken) return undefined;
  session.ended.throwIfAborted();

  const lost = new AbortController();
  const onEnd = () => lost.abort(session.ended.reason);
  setMaxListeners(0, session.ended);
  session.ended.addEventListener("abort", onEnd);
  const lock: StoreLock = {
    lost: lost.signal,
    async [Symbol.asyncDispose]() {
      if (!held.delete(lock)) return;
      session.ended.removeEventListener("abort", onEnd);
      session.locks.delete(subject);
      // A failure ends the session, and that frees the lock as well.
      await session.query("SELECT pg_advisory_unlock($1)", lockKey(subject)).catch(() => {});
    },
  };
  session.locks.add(subject);
  held.add(lock);
  return lock;
}

function lockKey(subject: string): string {
  return createHash("sha256").update(`creel ${subject}`).digest().readBigInt64BE().toString();
}

function parseUrl(text: string): Server {
  const url = URL.parse(text);
  // An unescaped `/`, `?` or `#` in a password moves it into the parts of the URL that are shown.
  const spilled = url && (url.pathname + url.hash + (url.username ? "" : url.search)).includes("@");
  if (!url || spilled || !/^postgres(ql)?:\/\//.test(url.href)) {
    const hint = "Write postgres://user:password@host:5432/database, and percent-encode punctuation in the password.";
    throw usageError("bad_database_url", "CREEL_DATABASE_URL is not a PostgreSQL URL.", hint);
  }
  // Making a secret teaches `redact` to mask it.
  const inQuery = ["password", "sslpassword"].flatMap((name) => url.searchParams.getAll(name));
  for (const secret of [text, url.password, percentDecode(url.password), ...inQuery]) new Secret(secret);
  return { url: new Secret(withoutTls(text)), name: `PostgreSQL at ${url.host}${url.pathname}`, ...securityOf(url) };
}

/** Edits the text, because `URL` would escape the other parameters anew, and `pg` may then escape them twice. */
function withoutTls(url: string): string {
  const isKept = (pair: string) => !TLS_PARAMETERS.includes(pair.replace(/=.*/, ""));
  return url.replace(/(?<=\?).*/, (query) => query.split("&").filter(isKept).join("&"));
}
