import { z } from "zod";

/*
 * On the control socket the daemon greets with a line of JSON, and the connection is a lease for as long as it is open.
 * The other side may send one command. The daemon answers "staying" if it goes on, and otherwise exits.
 */
export const PROTOCOL_FORMAT = 1;

export const Greeting = z.object({ format: z.number(), url: z.string(), pid: z.int() });
export type Greeting = z.infer<typeof Greeting>;

/** `release` ends the lease, `keep` makes the daemon stay without leases or servers, and `stop` ends it regardless. */
export type Command = "release" | "keep" | "stop";
export const STAYING = "staying";

/** What a new daemon tells the process that started it. It is `superfluous` if another one got there first. */
export const CallResult = z.discriminatedUnion("type", [
  z.object({ type: z.enum(["ready", "superfluous"]) }),
  z.object({ type: z.literal("failed"), code: z.string(), message: z.string(), hint: z.string() }),
]);
export type CallResult = z.infer<typeof CallResult>;
