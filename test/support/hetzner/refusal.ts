const STATUS = {
  json_error: 400,
  unauthorized: 401,
  token_readonly: 401,
  forbidden: 403,
  maintenance: 403,
  resource_limit_exceeded: 403,
  not_found: 404,
  conflict: 409,
  uniqueness_error: 409,
  resource_unavailable: 412,
  source_port_already_used: 412,
  locked: 423,
  protected: 423,
  rate_limit_exceeded: 429,
  server_error: 500,
  bad_gateway: 502,
  unavailable: 503,
  timeout: 504,
};

/** An error reply. Hetzner answers 422 for every code that has no status of its own. */
export class Refusal extends Error {
  code;
  status;

  constructor(code, message = code.replaceAll("_", " ")) {
    super(message);
    this.code = code;
    this.status = STATUS[code] ?? 422;
  }
}

export function refuse(code, message?): never {
  throw new Refusal(code, message);
}
