import pRetry from "p-retry";
import { S3mini, S3ServiceError } from "s3mini";
import { Agent, type Dispatcher, EnvHttpProxyAgent, request } from "undici";
import { isLoopback } from "../support/address-range.ts";
import { MINUTE, SECOND } from "../support/clock.ts";
import { CreelError, hasCode, messageOf, usageError } from "../support/errors.ts";
import { redact, Secret } from "../support/secret.ts";

export interface Bucket {
  name: string;
  /** Undefined means Amazon S3. */
  endpoint: string | undefined;
  region: string;
}

type Env = Readonly<Record<string, string | undefined>>;

const [KEY_ID, SECRET_KEY] = ["CREEL_S3_ACCESS_KEY_ID", "CREEL_S3_SECRET_ACCESS_KEY"];
/** About eight seconds in all. */
const RETRY = { retries: 4, minTimeout: SECOND / 2 };
/** A service may take minutes to join the parts of a large file. */
const TIMEOUTS = { headersTimeout: 3 * MINUTE, bodyTimeout: 2 * MINUTE };

const CREDENTIALS_HINT = `Check ${KEY_ID} and ${SECRET_KEY}, and that this key may list, read, write and delete there.`;
const REGION_HINT = "Set backups.region to the bucket's region, and check backups.endpoint.";
const HINTS: Record<string, string> = {
  NoSuchBucket: "Create the bucket, or correct backups.url.",
  NoSuchKey: "Put the file back, or use another backup.",
  PermanentRedirect: REGION_HINT,
  AuthorizationHeaderMalformed: REGION_HINT,
  InvalidRegion: REGION_HINT,
  RequestTimeTooSkewed: "Set this machine's clock.",
};

/** Requests to one bucket, with retries and errors that say what to do. */
export class S3Client {
  readonly #url: URL;
  readonly #region: string;
  readonly #place: string;
  readonly #keyId: Secret;
  readonly #secretKey: Secret;
  readonly #dispatcher: Dispatcher;

  /** `place` names the backups in messages. */
  constructor(bucket: Bucket, env: Env, place: string) {
    this.#url = bucketUrl(bucket);
    this.#region = bucket.region;
    this.#place = place;
    this.#keyId = credential(env, KEY_ID, place);
    this.#secretKey = credential(env, SECRET_KEY, place);
    this.#dispatcher = isLoopback(this.#url) ? new Agent(TIMEOUTS) : new EnvHttpProxyAgent(TIMEOUTS);
  }

  /** `work` must be safe to repeat. `doing` follows "Could not" in the error. */
  async send<T>(doing: string, signal: AbortSignal | undefined, work: (s3: S3mini) => Promise<T>): Promise<T> {
    const s3 = new S3mini({
      endpoint: this.#url.href,
      region: this.#region,
      accessKeyId: this.#keyId.reveal(),
      secretAccessKey: this.#secretKey.reveal(),
      fetch: (url, init) => this.#fetch(String(url), init ?? {}, signal),
    });
    try {
      return await pRetry(() => work(s3), { ...RETRY, signal, shouldRetry: ({ error }) => mayPass(error) });
    } catch (error) {
      signal?.throwIfAborted();
      throw this.explain(doing, error);
    }
  }

  explain(doing: string, cause: unknown): CreelError {
    const failed = (reason: string) => redact(`Could not ${doing} ${this.#place} at ${this.#url.host}: ${reason}.`);
    if (!(cause instanceof S3ServiceError)) {
      const hint = isCertificateError(cause)
        ? "Check backups.endpoint. For a private CA, name it in NODE_EXTRA_CA_CERTS."
        : "Check backups.endpoint, the network and any HTTPS_PROXY, then run the command again.";
      const reason = messageOf(cause) || (cause as NodeJS.ErrnoException).code || "the connection failed";
      return new CreelError("storage_unreachable", failed(reason), { hint });
    }
    const { status, serviceCode = "" } = cause;
    const fallback = status >= 500 ? "Try again later." : "Check backups.url, backups.endpoint and backups.region.";
    const hint = HINTS[serviceCode] ?? (status === 401 || status === 403 ? CREDENTIALS_HINT : fallback);
    // The reply's text is left out, since it may quote the signed request.
    const code = /^(?!Unknown$)[\w.]{1,60}$/.test(serviceCode) ? ` ${serviceCode}` : "";
    return new CreelError("storage_refused", failed(`it answered ${status}${code}`), { hint });
  }

  /** Unlike `fetch`, it does not copy the body that it sends, and it follows no redirect. */
  async #fetch(url: string, init: RequestInit, signal: AbortSignal | undefined): Promise<Response> {
    const { method = "GET" } = init;
    const reply = await request(url, {
      method,
      headers: init.headers as Record<string, string>,
      body: (init.body as string | Uint8Array | undefined) || undefined,
      signal,
      dispatcher: this.#dispatcher,
    });
    const { statusCode: status, body } = reply;
    const headers = Object.entries(reply.headers).map(([name, value]): [string, string] => [name, String(value)]);
    // The body may fail before it is read. Reading it reports that.
    body.on("error", () => {});
    const streams = method === "GET" && (status === 200 || status === 206);
    return new Response(streams ? ReadableStream.from(body) : (await body.text()) || null, { status, headers });
  }
}

/** Amazon's buckets are host names, unless a dot would break TLS. Elsewhere the path works everywhere. */
export function bucketUrl({ name, endpoint, region }: Bucket): URL {
  if (endpoint) return new URL(new URL(endpoint).hostname.startsWith(`${name}.s3.`) ? endpoint : `${endpoint}/${name}`);
  const amazon = `s3.${region}.amazonaws.com${region.startsWith("cn-") ? ".cn" : ""}`;
  return new URL(name.includes(".") ? `https://${amazon}/${name}` : `https://${name}.${amazon}`);
}

function credential(env: Env, name: string, place: string): Secret {
  const value = env[name]?.trim() ?? "";
  if (/^[!-~]+$/.test(value)) return new Secret(value);
  const fault = value ? "holds a space or another stray character" : "is not set";
  const hint = `Set ${KEY_ID} and ${SECRET_KEY} in the environment or in .env.`;
  throw usageError("storage_credentials", `Backups are kept in ${place}, and ${name} ${fault}.`, hint);
}

function mayPass(error: Error): boolean {
  if (!(error instanceof S3ServiceError)) return !isCertificateError(error);
  return error.status >= 500 || [408, 429].includes(error.status) || hasCode(error, "RequestTimeout", "BadDigest");
}

function isCertificateError(error: unknown): boolean {
  return error instanceof Error && "code" in error && /CERT|UNABLE_TO_VERIFY|ERR_SSL/.test(String(error.code));
}
