const STATUS = {
  invalid_key: 401,
  invalid_signature: 401,
  stale_timestamp: 401,
  insufficient_scope: 403,
  not_found: 404,
  invalid_state: 409,
  idempotency_conflict: 409,
  no_capacity: 409,
  too_large: 413,
  invalid_request: 422,
  rate_limited: 429,
  internal_error: 500,
} as const;

/** An error that the API reports to its caller. */
export class Refusal extends Error {
  readonly code: keyof typeof STATUS;
  readonly status: number;

  constructor(code: keyof typeof STATUS, message: string) {
    super(message);
    this.code = code;
    this.status = STATUS[code];
  }
}
