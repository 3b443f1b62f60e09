import { isIPv4, isIPv6 } from "node:net";
import { z } from "zod";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { listOf, section } from "./shapes.ts";
import { period } from "./time.ts";
import { choice, flag, port, text, variableName, whole } from "./values.ts";

const LOOPBACK = "127.0.0.1";
const NOT_AN_ENDPOINT = 'Expected a port, or an IP address and a port. Write it as 8080, 0.0.0.0:8080 or "[::]:8080".';

const listen = z
  .union([z.string({ error: NOT_AN_ENDPOINT }), z.number()])
  .transform((written, context) => {
    const [, v6, v4 = LOOPBACK, digits] = /^(?:(?:\[(.+)\]|([^:]+)):)?(\d+)$/.exec(String(written).trim()) ?? [];
    const host = v6 ?? (v4.toLowerCase() === "localhost" ? LOOPBACK : v4);
    const number = port.safeParse(digits);
    if (number.success && (v6 ? isIPv6(host) : isIPv4(host))) return { host, port: number.data };
    context.addIssue(NOT_AN_ENDPOINT);
    return z.NEVER;
  })
  .meta({ title: "port, or IP address and port" });

const transport = {
  tls: section({
    cert: text.describe("A PEM file with the certificate and its chain."),
    key: text.describe("A PEM file with the private key."),
  })
    .optional()
    .describe("Serves HTTPS with this certificate. Only the controller's machine needs the files."),
  allowPlainHttp: flag.default(false).describe("Consent to tokens crossing the network unencrypted. Default: false."),
};

export const controller = section({
  listen: listen
    .default({ host: LOOPBACK, port: 7420 })
    .describe("Where the API and the dashboard listen. Default: 127.0.0.1:7420."),
  interval: period.default(5 * SECOND).describe("How often the controller looks at the fleet. Default: 5s."),
  ...transport,
});

const webhook = section({
  path: text
    .regex(/^\/(?!\/)[^\s?#]*$/, "Expected a path with no query. Write it as /hooks/github.")
    .describe("The path that the sender calls."),
  secret: variableName.describe("The name of the pool's secret that the sender knows."),
  header: text
    .toLowerCase()
    .regex(/^[a-z\d][\w-]*$/, "Not a header name. Write it as X-Hub-Signature-256, with no colon.")
    .default("authorization")
    .describe("The header that carries the proof. Default: Authorization."),
  scheme: choice(["bearer", "plain", "hmac-sha256"], "schemes")
    .optional()
    .describe(
      "What the header holds: `Bearer SECRET`, the secret alone, or a signature of the body. Default: bearer in Authorization, and plain in any other.",
    ),
}).transform(({ scheme, ...rest }) => ({
  ...rest,
  scheme: scheme ?? (rest.header === "authorization" ? ("bearer" as const) : ("plain" as const)),
}));

export const frontDoor = section({
  listen: listen.describe("Where the front door listens, on the controller's machine."),
  webhooks: listOf(webhook).default([]).describe("Paths that a sender without the gateway token may call."),
  queue: whole(1, 10_000).default(100).describe("How many requests may wait for a wake. Default: 100."),
  wait: period.default(5 * MINUTE).describe("How long a request may wait for a wake. Default: 5m."),
  ...transport,
});
