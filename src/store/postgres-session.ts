import pg from "pg";
import { SECOND, systemClock } from "../support/clock.ts";
import { CreelError, messageOf } from "../support/errors.ts";
import { redact, type Secret } from "../support/secret.ts";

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

export interface Server {
  url: Secret;
  /** For messages. */
  name: string;
}

/** One connection. Any failure ends it for good, because the fate of its transaction and locks is then unknown. */
export class Session {
  readonly #server: Server;
  readonly #client: pg.Client;
  readonly #ended = new AbortController();
  /** The subjects locked here. PostgreSQL would grant a session the same lock twice. */
  readonly locks = new Set<string>();
  #last: Promise<unknown>;

  constructor(server: Server) {
    this.#server = server;
    this.#client = new pg.Client({
      connectionString: server.url.reveal(),
      fallback_application_name: "creel",
      connectionTimeoutMillis: ANSWER_WITHIN,
      query_timeout: ANSWER_WITHIN,
    }).on("error", (error) => this.end(error));
    this.#last = this.#client
      .connect()
      .then(() => this.#client.query(LIMIT_SILENCE))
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
        return (await this.#client.query(sql, values)).rows;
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
    this.#client.connection.stream.destroy();
  }

  /** On the system clock whatever the fleet's is, because the server's patience runs in real time. */
  async #beat(): Promise<never> {
    for (;;) {
      await systemClock.sleep(HEARTBEAT, this.ended);
      await this.query("SELECT 1");
    }
  }
}

/** The cause is not attached, since the driver's errors may hold the URL. */
export function failure(server: Server, why: unknown): CreelError {
  const cause = redact(messageOf(why instanceof AggregateError ? why.errors[0] : why));
  return new CreelError("store_failed", `The store in ${server.name} cannot be used: ${cause}.`, {
    hint: "Check that PostgreSQL is up, and that CREEL_DATABASE_URL names a user who may create tables there.",
  });
}
