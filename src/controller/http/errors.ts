import type { ContentfulStatusCode } from "hono/utils/http-status";
import type { ErrorCode } from "../../support/error-codes/catalog.ts";
import { CreelError, Exit, messageOf } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";

/** A failure that knows its HTTP status. Any other `CreelError` is a 400 if it is bad usage, and else a 500. */
export class HttpError extends CreelError {
  readonly status: ContentfulStatusCode;
  readonly headers: Readonly<Record<string, string>>;

  constructor(status: ContentfulStatusCode, code: ErrorCode, message: string, hint: string, headers = {}) {
    super(code, message, { hint });
    this.status = status;
    this.headers = headers;
  }
}

/** The one shape in which anything that the controller serves fails. */
export function failure(error: unknown): { status: number; headers: Record<string, string>; body: string } {
  const known = error instanceof CreelError;
  const { code, hint } = known
    ? error
    : { code: "unexpected", hint: "Try again. If it lasts, see the controller's log." };
  const status = error instanceof HttpError ? error.status : known && error.exitCode === Exit.usage ? 400 : 500;
  return {
    status,
    headers: { "content-type": "application/json", ...(error instanceof HttpError && error.headers) },
    body: JSON.stringify({ error: { code, message: redact(messageOf(error)), hint: redact(hint) } }),
  };
}

/** For `app.onError`. */
export function errorResponse(error: unknown): Response {
  const { body, ...init } = failure(error);
  return new Response(body, init);
}

/** For `app.notFound`. */
export function notFound(): Response {
  return errorResponse(new HttpError(404, "not_found", "There is no such route.", "docs/api.md lists the routes."));
}
