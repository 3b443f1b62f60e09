import type { Idle, Pool } from "../config/types.ts";
import type { Signals } from "../openclaw/gateway.ts";
import { MINUTE } from "../support/clock.ts";
import { duration, timestamp } from "../support/words.ts";
import { nextTime } from "./schedule.ts";

/** A shorter sleep is not worth the restart. */
export const SHORTEST_SLEEP = 15 * MINUTE;

interface Awake {
  state: "awake";
  signals: Signals | undefined;
  changing: boolean;
  /** It gets no requests: it is not ready, or not in its pool's load balancer. */
  outside?: boolean;
}

export type IdleInstance = { name: string } & (
  | Awake
  /** Its server runs, and has been marked as asleep. It is falling asleep or waking, or was left so, which upkeep mends. */
  | { state: "waking" }
  /** An `asleep` instance has a stopped server, and a `hibernated` one has none. `wakeAt` is from its label. */
  | { state: "asleep" | "hibernated"; wakeAt: number | undefined }
);

export interface IdleInput {
  now: number;
  timezone: string;
  /** A pool without `idle` still has its sleepers woken on time. */
  pool: Pick<Pool, "idle" | "autoscale" | "deploy">;
  /** All of the pool's, in order of name. One that is booting or does not answer is awake, with no signals. */
  instances: readonly IdleInstance[];
}

type Verdict = { reason: string } & (
  | { action: "sleep"; how: Idle["action"]; wakeAt: number | undefined }
  | { action: "wake" }
  | { action: "hold"; cause: "off" | "active" | "no-signals" | "changing" | "due-soon" | "asleep" | "min" | "max" }
);

export type IdleDecision = Verdict & { target: string };

/** One decision for each instance. Together they keep an autoscaled pool within its bounds. */
export function decideIdle(input: IdleInput): IdleDecision[] {
  const { min = 0, max = Infinity } = input.pool.autoscale ?? {};
  const inState = (...states: IdleInstance["state"][]) => input.instances.filter(({ state }) => states.includes(state));
  let spare = input.instances.filter(carriesLoad).length - min;
  let room = max - inState("awake", "waking").length;

  const bounded = (instance: IdleInstance): Verdict => {
    const verdict = judge(instance, input);
    if (verdict.action === "sleep" && instance.state === "awake") {
      const loss = Number(carriesLoad(instance));
      if (spare < loss)
        return { action: "hold", cause: "min", reason: `${verdict.reason}, but autoscale.min is ${min}` };
      spare -= loss;
    }
    if (verdict.action === "wake" && room-- <= 0) {
      return { action: "hold", cause: "max", reason: `${verdict.reason}, but autoscale.max is ${max}` };
    }
    return verdict;
  };
  // From the end, so that the instances which stay awake are those that scaling in would leave.
  return input.instances
    .toReversed()
    .map((instance) => ({ target: instance.name, ...bounded(instance) }))
    .reverse();
}

/** Only these count towards `min`. Otherwise a dead or unfinished instance could be all that is left. */
function carriesLoad(instance: IdleInstance): boolean {
  return instance.state === "awake" && instance.signals !== undefined && !instance.changing && !instance.outside;
}

function judge(instance: IdleInstance, input: IdleInput): Verdict {
  const { now, pool } = input;
  switch (instance.state) {
    case "awake":
      return judgeAwake(instance, input);
    case "waking":
      return { action: "hold", cause: "changing", reason: "it is falling asleep or waking" };
    case "asleep":
    case "hibernated": {
      const { state, wakeAt } = instance;
      const left = (wakeAt ?? Infinity) - now;
      if (left <= 0) return { action: "wake", reason: `it was due to wake at ${timestamp(now + left)}` };
      if (state === "asleep" && pool.idle?.action === "hibernate" && left >= SHORTEST_SLEEP) {
        return { action: "sleep", how: "hibernate", wakeAt, reason: "it is stopped, and its pool hibernates" };
      }
      const until = wakeAt === undefined ? "it is woken" : timestamp(wakeAt);
      return { action: "hold", cause: "asleep", reason: `it sleeps until ${until}` };
    }
  }
}

function judgeAwake({ signals, changing }: Awake, input: IdleInput): Verdict {
  const { now, timezone } = input;
  const { idle } = input.pool;
  if (!idle) return { action: "hold", cause: "off", reason: "its pool has no idle setting" };
  if (changing) return { action: "hold", cause: "changing", reason: "a change is under way on it" };
  if (!signals) return { action: "hold", cause: "no-signals", reason: "its activity is not known" };
  if (signals.inFlight > 0) return { action: "hold", cause: "active", reason: "a turn is running" };

  // A gateway knows nothing of the time before it started, so only the time since then counts as quiet.
  const quiet = signals.idleForMs ?? signals.countingForMs;
  const reason = `it has been idle for ${duration(quiet)}`;
  if (quiet < idle.after) {
    return { action: "hold", cause: "active", reason: `${reason}, and sleeps after ${duration(idle.after)}` };
  }
  const wakeAt = nextWake(idle, timezone, now);
  if (wakeAt !== undefined && wakeAt - now < SHORTEST_SLEEP) {
    return { action: "hold", cause: "due-soon", reason: `${reason}, but would be woken at ${timestamp(wakeAt)}` };
  }
  return { action: "sleep", how: idle.action, wakeAt, reason };
}

export function nextWake(idle: Idle | undefined, timezone: string, now: number): number | undefined {
  return idle?.wakeAt === undefined ? undefined : nextTime(idle.wakeAt, timezone, now);
}
