import { isIP, isIPv6 } from "node:net";
import { z } from "zod";
import { section } from "./shapes.ts";
import { flag, name, port, scalar, text } from "./values.ts";

const DEFAULT_USER = "root";
const SSH_PORT = 22;
const GATEWAY_PORT = 18_789;

// Neither may start with a hyphen, which `ssh` would read as an option.
const HOST_NAME = /^(?![\d.]+$)\w[\w.-]*$/;
const USER = /^\w[\w.@-]*$/;

const address = text
  .toLowerCase()
  .refine(
    (written) => isIP(written) !== 0 || HOST_NAME.test(written),
    "Expected a host name or IP address alone. Give the user and port under their own keys.",
  );

const endpoint = {
  address: address.describe("A host name or IP address."),
  port: port.default(SSH_PORT).describe("The SSH port."),
  user: text
    .regex(USER, "Not a user name. Use letters, digits, dots, hyphens and _.")
    .default(DEFAULT_USER)
    .describe("The user to log in as."),
};

const login = section(endpoint);

const loginText = text.transform((written, context) => {
  const [, user, place = ""] = /^(?:(.*)@)?(.*)$/.exec(written) ?? [];
  const delimited = isIPv6(place) ? `[${place}]` : place;
  const [, bracketed, plain, port] = /^(?:\[(.+)\]|([^:]+))(?::(.*))?$/.exec(delimited) ?? [];
  const parsed = login.safeParse({ user, address: bracketed ?? plain, port });
  if (parsed.success) return parsed.data;
  context.addIssue("Expected user@address:port. Write it as root@203.0.113.7:22 or root@[2001:db8::7]:22.");
  return z.NEVER;
});

const detailed = section({
  name: name.optional().describe("The instance's short name. Without one, the host's place in the list is used."),
  ...endpoint,
  sudo: flag.optional().describe("Whether to become root through sudo. By default, every user but root does."),
  jump: z.union([loginText, login]).optional().describe("A host to connect through, as user@address:port."),
  gatewayPort: port.optional().describe("The port that the gateway listens on. Default: 18789."),
  raksmartService: scalar.optional().describe("A RakSmart service id, which gives the host start, stop and reboot."),
});

export const host = z.union([loginText, detailed]).transform((written: z.output<typeof detailed>) => ({
  name: written.name,
  address: written.address,
  port: written.port,
  user: written.user,
  sudo: written.sudo ?? written.user !== "root",
  jump: written.jump,
  gatewayPort: written.gatewayPort ?? GATEWAY_PORT,
  raksmartService: written.raksmartService,
}));
