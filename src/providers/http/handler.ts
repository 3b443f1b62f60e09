import { CreelError, type ErrorDetails } from "../../support/errors.ts";

export interface HttpRequest {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Appended to the base URL, with any query string. */
  path: string;
  /** Sent as JSON. */
  body?: unknown;
  /** Makes a read begin now, rather than share an earlier one. */
  fresh?: boolean;
  signal: AbortSignal;
}

export interface HttpReply {
  status: number;
  /** Names are in lower case. */
  headers: Readonly<Record<string, string | undefined>>;
  text: string;
  /** Undefined when the text is not JSON. Callers may share it, so they must not change it. */
  json: unknown;
}

/** One link of the chain. An error status is a reply like any other; only the lack of a usable reply throws. */
export type Handler = (request: HttpRequest) => Promise<HttpReply>;

/** Tells the operator why nothing seems to happen. */
export type Notify = (message: string) => void;

export type FailureCode =
  | "unreachable"
  | "untrusted_certificate"
  | "timeout"
  | "reply_cut_off"
  | "reply_too_large"
  | "not_json"
  | "redirected"
  | "circuit_open";

/** A request that got no usable reply. */
export class HttpFailure extends CreelError {
  declare readonly code: FailureCode;
  /** Whether the request may have arrived, so that a write's outcome is unknown. */
  readonly sent: boolean;

  constructor(code: FailureCode, message: string, details: ErrorDetails & { sent: boolean }) {
    super(code, message, details);
    this.sent = details.sent;
  }
}

export type HttpResult = HttpReply | HttpFailure;

/** Whether the service is in trouble, so that a later attempt may fare better. */
export function isTransient(outcome: HttpResult): boolean {
  if (!(outcome instanceof HttpFailure)) return outcome.status >= 500;
  return ["unreachable", "timeout", "reply_cut_off", "not_json"].includes(outcome.code);
}
