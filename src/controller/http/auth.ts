import { createMiddleware } from "hono/factory";
import { HttpError } from "./errors.ts";
import type { Caller, Scope, Tokens } from "./tokens.ts";

/** The hono environment of a route behind `authenticate`: `c.var.caller`. */
export interface Authenticated {
  Variables: {
    caller: Caller;
    /** Whether the token is still good. A stream asks now and then, because it outlives the first check. */
    stillAuthorised(): Promise<boolean>;
  };
}

export function bearerToken(authorization: string | undefined): string | undefined {
  return /^Bearer +(\S+)$/i.exec(authorization ?? "")?.[1];
}

export function unauthorised(hint: string): HttpError {
  return new HttpError(401, "unauthorized", "This needs a valid token.", hint, { "www-authenticate": "Bearer" });
}

/** Only a header counts. A browser never adds one by itself, so another site cannot act with an operator's token. */
export function authenticate(tokens: Tokens) {
  return createMiddleware<Authenticated>(async (c, next) => {
    const token = bearerToken(c.req.header("authorization")) ?? "";
    const caller = await tokens.identify(token);
    if (!caller) throw unauthorised("Send `Authorization: Bearer TOKEN`. `creel token create` makes one.");
    c.set("caller", caller);
    c.set("stillAuthorised", async () => (await tokens.identify(token)) !== undefined);
    await next();
  });
}

/** Goes after `authenticate`. No scope implies another, so name each. */
export function allow(...scopes: Scope[]) {
  return createMiddleware<Authenticated>(async (c, next) => {
    const { name, scope } = c.var.caller;
    if (!scopes.includes(scope)) {
      const hint = `Use a token with the scope ${scopes.join(" or ")}.`;
      throw new HttpError(403, "forbidden", `The token ${name} has the scope ${scope}, which may not do this.`, hint);
    }
    await next();
  });
}
