import type { Socket } from "node:net";
import pg from "pg";
import { SECOND, systemClock } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import { redact, type Secret } from "../support/secret.ts";
import type { Security, Transport } from "./postgres-tls.ts";

const HEARTBEAT = 2 * SECOND;
const ANSWER_WITHIN = 10 * SECOND;

/**
 * The server gives up on a silent client after 30 s. The client has given up by 12 s, so a holder that is cut off
 * learns of it well before anyone else can take its locks. A setting that this server lacks is skipped.
 */
const LIMIT_SILENCE = `SELECT set_config(name, wanted, false) FROM pg_settings JOIN (VALUES
    ('idle_session_timeout', '30s'), ('idle_in_transaction_session_timeout', '8s'), ('tcp_user_timeout', '30s'),
    ('tcp_keepalives_idle', '15'), ('tcp_keepalives_interval', '5'), ('tcp_keepalives_count', '3')
  ) AS limits (name, wanted) USING (name)`;

export interface Server extends Security {
  url: Secret;
  /** For messages. */
  name: string;
}

/** One connection. Any failure ends it for good, because the fate of its transaction and locks is then unknown. */
export class Session {
  readonly #server: Server;
  readonly #ended = new AbortController();
  /** The subjects locked here. PostgreSQL would grant a session the same lock twice. */
  readonly locks = new Set<string>();
  #client: pg.Client | undefined;
  readonly #connected: Promise<pg.Client>;
  #last: Promise<unknown>;

  constructor(server: Server) {
    this.#server = server;
    this.#connected = this.#connect();
    this.#last = this.#connected
      .then((client) => client.query(LIMIT_SILENCE))
      .catch((error: unknown) => this.end(error));
    this.#beat().catch((error: unknown) => this.end(error));
  }

  /** Aborts with a `CreelError` that says why. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  readonly query = (sql: string, ...values: unknown[]): Promise<unknown[]> => {
    const rows = this.#last.then(async () => {
      try {
        this.ended.throwIfAborted();
        return (await (await this.#connected).query(sql, values)).rows;
      } catch (error) {
        this.end(error);
        throw this.ended.reason;
      }
    });
    this.#last = rows.catch(() => {});
    return rows;
  };

  end(why: unknown): void {
    if (this.ended.aborted) return;
    this.#ended.abort(failure(this.#server, why));
    // A polite goodbye would wait for a server that may never answer.
    this.#client?.connection.stream.destroy();
  }

  /** As in libpq, the next transport is tried when the server has answered and the attempt has failed. */
  async #connect(): Promise<pg.Client> {
    const failures: unknown[] = [];
    for (const transport of this.#server.transports) {
      const client = newClient(this.#server, transport);
      const socket = client.connection.stream as Socket;
      this.#client = client.on("error", (error) => client === this.#client && this.end(error));
      try {
        await client.connect();
        return client;
      } catch (error) {
        failures.push(error);
        client.connection.stream.destroy();
        if (socket.bytesRead === 0 || this.ended.aborted) break;
      }
    }
    // That a server has no TLS is beside the point once plain TCP has been tried.
    const telling = failures.filter((error) => failures.length === 1 || !/does not support SSL/.test(causeOf(error)));
    throw new Error([...new Set(telling.map(causeOf))].join("; then "));
  }

  /** On the system clock whatever the fleet's is, because the server's patience runs in real time. */
  async #beat(): Promise<never> {
    for (;;) {
      await systemClock.sleep(HEARTBEAT, this.ended);
      await this.query("SELECT 1");
    }
  }
}

function newClient({ url, channelBinding }: Server, ssl: Transport): pg.Client {
  const client = new pg.Client({
    connectionString: url.reveal(),
    // A copy, since `pg` edits the options.
    ssl: ssl && { ...ssl },
    enableChannelBinding: Boolean(ssl) && channelBinding !== "disable",
    fallback_application_name: "creel",
    connectionTimeoutMillis: ANSWER_WITHIN,
    query_timeout: ANSWER_WITHIN,
  });
  if (channelBinding === "require") requireChannelBinding(client.connection, Boolean(ssl));
  return client;
}

/** `pg` only prefers it. These listeners run before its own, so a server that asks for the password does not get it. */
function requireChannelBinding(connection: pg.Connection, encrypted: boolean): void {
  const refuse = () => {
    connection.stream.destroy();
    connection.emit("error", new Error("channel_binding=require is set, and the server does not offer it"));
  };
  connection
    .on("authenticationCleartextPassword", refuse)
    .on("authenticationMD5Password", refuse)
    .on("authenticationOk", refuse)
    .on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      if (!encrypted || !mechanisms.includes("SCRAM-SHA-256-PLUS")) refuse();
    })
    .on("authenticationSASLFinal", () => connection.off("authenticationOk", refuse));
}

function causeOf(error: unknown): string {
  return redact(messageOf(error instanceof AggregateError ? error.errors[0] : error));
}

/** The cause is not attached, since the driver's errors may hold the URL. */
export function failure(server: Server, why: unknown): CreelError {
  const cause = causeOf(why);
  const hint = /certificate|\b(SSL|TLS)\b|encryption/.test(cause)
    ? "Check the host and sslmode in CREEL_DATABASE_URL. A private authority's certificate goes in sslrootcert=FILE."
    : "Check that PostgreSQL is up, and that CREEL_DATABASE_URL names a user who may create tables there.";
  return new CreelError("store_failed", `The store in ${server.name} cannot be used: ${cause}.`, { hint });
}
