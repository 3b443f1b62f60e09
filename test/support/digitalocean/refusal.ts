const IDS = {
  401: "unauthorized",
  403: "forbidden",
  404: "not_found",
  422: "unprocessable_entity",
  429: "too_many_requests",
};

/** An error reply. Its `id` only repeats the status. */
export class Refusal extends Error {
  status;
  headers;

  constructor(status, message, headers = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }

  get body() {
    return { id: IDS[this.status] ?? "server_error", message: this.message };
  }
}

export function refuse(message, status = 422, headers = {}): never {
  throw new Refusal(status, message, headers);
}

export const notFound = (): never => refuse("The resource you were accessing could not be found.", 404);

export const NO_CAPACITY = "Size is not available in this region.";
