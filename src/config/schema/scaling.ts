import { HOUR, MINUTE, SECOND } from "../../support/clock.ts";
import { MOST_INSTANCES } from "../names.ts";
import { section } from "./shapes.ts";
import { cron, period } from "./time.ts";
import { choice, duration, flag, identifier, orOff, share, whole } from "./values.ts";

export const autoscale = section({
  min: whole(0, MOST_INSTANCES)
    .default(1)
    .describe("The fewest instances that stay awake. 0 needs a `frontDoor`. Default: 1."),
  max: whole(1, MOST_INSTANCES).describe("The most instances that may be awake."),
  messagesPerMinute: orOff(whole(1, 1_000_000, "Write it in digits alone, or write off."))
    .default(100)
    .describe("The load on each instance above which the pool grows, or off. Default: 100."),
  responseTime: orOff(duration.refine((ms) => ms !== 0, "Every answer takes longer than this. Raise it, or write off."))
    .default(2 * SECOND)
    .describe("The response time above which the pool grows, or off. Default: 2s."),
  stableFor: period.default(5 * MINUTE).describe("How long load must stay low before the pool shrinks. Default: 5m."),
  cooldown: duration.default(MINUTE).describe("How long a new count stands before the next change. Default: 1m."),
});

export const idle = section({
  after: period
    .default(2 * HOUR)
    .describe("How long an instance may go without activity before it sleeps. Default: 2h."),
  action: choice(["stop", "hibernate"], "actions")
    .default("stop")
    .describe(
      "`stop` powers the server off. `hibernate` swaps it for a snapshot. Scaling in does the same. Default: stop.",
    ),
  wakeAt: cron.optional().describe("When sleeping instances are woken, as a cron expression."),
});

/** The defaults are filled in after a pool's settings are merged over the fleet's, so none is given here. */
export const remedies = section({
  restart: flag.describe(
    "Whether a dead or failing gateway is restarted, unless its whole pool fails alike. Default: true.",
  ),
  errorRate: orOff(share).describe("The share of failed turns at which a gateway is failing, or off. Default: 50%."),
  attempts: whole(1, 100).describe(
    "How many restarts one fault gets. An hour without a fault earns them back. Default: 3.",
  ),
  disk: orOff(share).describe("The disk use above which Creel prunes and then alerts, or off. Default: 80%."),
  resizeTo: identifier.describe(
    "The plan that a server moves to, once, if pruning does not free its disk. This grows the disk, so it cannot be undone, and `creel up` does not try.",
  ),
}).partial();
