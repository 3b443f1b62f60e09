import type { z } from "zod";
import type { Secret } from "../../support/secret.ts";
import type { HttpReply, HttpRequest } from "./handler.ts";
import { parseReply } from "./reply.ts";
import { httpStack, type StackOptions } from "./stack.ts";

/** For an API that takes one bearer token. */
export type ApiOptions = Pick<StackOptions, "clock" | "notify" | "transport" | "random"> & {
  url?: string;
  token: Secret;
};

/** Gives a function that reads the reply by a schema, since one reply may hold several things. */
export type Call = (request: HttpRequest) => Promise<<T>(schema: z.ZodType<T>) => T>;

interface BearerApi extends Omit<StackOptions, "authorize"> {
  token: Secret;
  /** The error for a reply with an error status. `what` is like "GET /servers". */
  refusal(what: string, reply: HttpReply, request: HttpRequest): Error;
}

export function bearerApi({ token, refusal, ...options }: BearerApi): Call {
  const send = httpStack({ ...options, authorize: () => ({ authorization: `Bearer ${token.reveal()}` }) });
  return async (request) => {
    const what = `${request.method} ${request.path.split("?")[0]}`;
    const reply = await send(request);
    if (reply.status >= 400) throw refusal(what, reply, request);
    return (schema) => parseReply(what, schema, reply);
  };
}
