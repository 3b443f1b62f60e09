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

const address = text.refine(
  (written) => isIP(written) !== 0 || HOST_NAME.test(written),
  "Expected a host name or IP address alone. Give the user and port under their own keys.",
);

const endpoint = {
  address: address.describe("A host name, an IP address, or a Host of ~/.ssh/config."),
  port: port.optional().describe("The SSH port. Default: as in ~/.ssh/config, or 22."),
  user: text
    .regex(USER, "Not a user name. Use letters, digits, dots, hyphens and _.")
    .optional()
    .describe("The user to log in as. Default: as in ~/.ssh/config, or root."),
};

const login = section(endpoint);

/** Just what fleet.yaml says. The SSH config may fill in the rest, and its `Host` patterns mind case. */
export type WrittenEndpoint = z.output<typeof login>;

function withDefaults({ address, port = SSH_PORT, user = DEFAULT_USER }: WrittenEndpoint) {
  return { address: address.toLowerCase(), port, user };
}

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
  name: name
    .optional()
    .describe(
      "The instance's short name. Name your hosts if you may reorder or remove some. Default: the host's place in the list.",
    ),
  ...endpoint,
  sudo: flag.optional().describe("Whether to become root through sudo. By default, every user but root does."),
  jump: z
    .union([loginText, login])
    .optional()
    .describe("A host to connect through, as `user@address:port` or as those three keys."),
  gatewayPort: port.optional().describe("The port that the gateway listens on. Default: 18789."),
  raksmartService: scalar.optional().describe("A RakSmart service id, which gives the host start, stop and reboot."),
});

export const host = z.union([loginText, detailed]).transform((given: z.output<typeof detailed>) => {
  const { name, gatewayPort = GATEWAY_PORT, raksmartService, ...written } = given;
  const own = withDefaults(written);
  const jump = written.jump && withDefaults(written.jump);
  return { name, ...own, sudo: written.sudo ?? own.user !== "root", jump, gatewayPort, raksmartService, written };
});
