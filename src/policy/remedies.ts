import { z } from "zod";
import type { Pool } from "../config/types.ts";
import type { GatewayProcess } from "../host/host.ts";
import type { Signals } from "../openclaw/gateway.ts";
import { HOUR, MINUTE, SECOND } from "../support/clock.ts";
import { count, duration } from "../support/words.ts";
import { errorRateOf } from "./demand.ts";

/** A gateway's supervisor gets this long to restart it first. */
const DOWN_FOR = 10 * SECOND;
/** Errors are counted over a minute, so one bad moment shows for that long. */
const FAILING_FOR = 90 * SECOND;
/** A silent gateway whose main thread is at work may only be short of CPU or memory, and get through. */
const BUSY_FOR = 2 * MINUTE;
const PRUNE_EVERY = HOUR;
/** Only this long without a fault earns back the attempts, so a lasting fault is not restarted for ever. */
const RECOVERED_AFTER = 60 * MINUTE;

const notesSchema = z.object({
  sickSince: z.number().optional(),
  /** The start of a process that was seen ready. It is noted only while its age could still mean that it is starting. */
  readyRun: z.number().optional(),
  restarts: z.object({ count: z.number(), lastSickAt: z.number() }).optional(),
  prunedAt: z.number().optional(),
  resizedAt: z.number().optional(),
});
type Notes = z.infer<typeof notesSchema>;

/** What one round of decisions leaves for the next, by instance. Start with `{}`. */
export const remediesMemory = z.record(z.string(), notesSchema);
export type RemediesMemory = z.infer<typeof remediesMemory>;

export interface InstanceHealth {
  name: string;
  /**
   * `down` has no process, `unready` has one that does not serve, and `silent` has one that takes connections and does
   * not answer. `unreachable` is a host that does not answer.
   */
  gateway: "ready" | "unready" | "silent" | "down" | "unreachable";
  process: GatewayProcess | undefined;
  /** Whether a rollout or another change is under way on it. */
  changing: boolean;
  signals: Signals | undefined;
  /** From 0 to 1. */
  diskUse: number | undefined;
  plan: string;
}

export interface RemediesInput {
  now: number;
  pool: Pick<Pool, "remedies" | "deploy">;
  /** The pool's instances whose servers run and that have served before. */
  instances: readonly InstanceHealth[];
  memory: RemediesMemory;
}

type Verdict = {
  reason: string;
} /** `snapshot` asks for a forensic snapshot first, and one serves for a fault. A `frozen` gateway is killed at once. */ & (
  | { action: "restart"; snapshot: boolean; frozen: boolean }
  | { action: "prune" }
  | { action: "resize"; plan: string }
  /** It is repeated for as long as it is true. The target and the cause make the alert's key. */
  | { action: "alert"; cause: "unreachable" | "pool-wide" | "gave-up" | "restart-off" | "disk" }
  | { action: "hold"; cause: "healthy" | "changing" | "watching" | "in-turn" }
);

export type Remedy = Verdict & { target: string };

/** One decision for each instance. The memory takes it that they are carried out, so a failed one is an attempt too. */
export function decideRemedies(input: RemediesInput): { decisions: Remedy[]; memory: RemediesMemory } {
  const decisions: Remedy[] = [];
  const memory: RemediesMemory = {};
  const failsAlike = comparisonWithin(input);
  const takesDown = ({ action }: Verdict) => action === "restart" || action === "resize";
  let oneGoesDown = false;
  for (const instance of input.instances) {
    const notes = updatedNotes(instance, input);
    let verdict = judge(instance, notes, input, failsAlike);
    if (takesDown(verdict) && instance.gateway === "ready" && oneGoesDown) {
      verdict = { action: "hold", cause: "in-turn", reason: `${verdict.reason}, but another instance goes first` };
    }
    oneGoesDown ||= takesDown(verdict);
    decisions.push({ target: instance.name, ...verdict });
    memory[instance.name] = afterRemedy(notes, verdict, input.now);
  }
  return { decisions, memory };
}

function updatedNotes(instance: InstanceHealth, { now, pool, memory }: RemediesInput): Notes {
  const { sickSince = now, restarts, readyRun, ...disk } = memory[instance.name] ?? {};
  const { gateway, process } = instance;
  const young = process && process.age < pool.deploy.startTimeout ? process.startedAt : undefined;
  const kept = { ...disk, readyRun: gateway === "ready" || readyRun === young ? young : undefined };
  if (!instance.changing && faultOf(instance, kept, pool)) {
    return { ...kept, sickSince, restarts: restarts && { ...restarts, lastSickAt: now } };
  }
  return { ...kept, restarts: restarts && now - restarts.lastSickAt < RECOVERED_AFTER ? restarts : undefined };
}

function afterRemedy(notes: Notes, { action }: Verdict, now: number): Notes {
  if (action === "prune") return { ...notes, prunedAt: now };
  if (action === "resize") return { ...notes, resizedAt: now };
  if (action !== "restart") return notes;
  return { ...notes, sickSince: undefined, restarts: { count: (notes.restarts?.count ?? 0) + 1, lastSickAt: now } };
}

function judge(instance: InstanceHealth, notes: Notes, input: RemediesInput, failsAlike: Comparison): Verdict {
  if (instance.changing) return { action: "hold", cause: "changing", reason: "a change is under way on it" };
  const disk = instance.gateway === "unreachable" ? undefined : judgeDisk(instance, notes, input);
  // A full disk may be what ails the gateway, so making room comes before a restart.
  if (disk?.action === "prune") return disk;
  const gateway = judgeGateway(instance, notes, input, failsAlike);
  return gateway.action === "hold" ? (disk ?? gateway) : gateway;
}

function judgeDisk({ diskUse, plan }: InstanceHealth, notes: Notes, { now, pool }: RemediesInput): Verdict | undefined {
  const { disk, resizeTo } = pool.remedies;
  if (disk === "off" || diskUse === undefined || diskUse <= disk) return undefined;
  const full = `its disk is ${percent(diskUse)} full`;
  if (now - (notes.prunedAt ?? -Infinity) >= PRUNE_EVERY) return { action: "prune", reason: full };
  const reason = `${full} after pruning`;
  const mayResize = resizeTo !== undefined && resizeTo !== plan && notes.resizedAt === undefined;
  return mayResize ? { action: "resize", plan: resizeTo, reason } : { action: "alert", cause: "disk", reason };
}

function judgeGateway(instance: InstanceHealth, notes: Notes, input: RemediesInput, failsAlike: Comparison): Verdict {
  const { now, pool } = input;
  const fault = faultOf(instance, notes, pool);
  if (!fault) return { action: "hold", cause: "healthy", reason: "nothing is known to be wrong with it" };
  const lasted = now - (notes.sickSince ?? now);
  const { text, frozen = false } = fault;
  const reason = fault.patience > 0 ? `${text} (for ${duration(lasted)})` : text;
  const restarts = notes.restarts?.count ?? 0;
  if (lasted < fault.patience) return { action: "hold", cause: "watching", reason };
  if (instance.gateway === "unreachable") return { action: "alert", cause: "unreachable", reason };
  // A frozen process does not come back when a shared cause goes away.
  if (!frozen && failsAlike(instance)) {
    return {
      action: "alert",
      cause: "pool-wide",
      reason: `${reason}; its whole pool fails alike, so it is not restarted`,
    };
  }
  if (!pool.remedies.restart) return { action: "alert", cause: "restart-off", reason: `${reason}; restarts are off` };
  if (restarts >= pool.remedies.attempts) {
    return { action: "alert", cause: "gave-up", reason: `${reason}; ${count(restarts, "restart")} did not help` };
  }
  return { action: "restart", snapshot: restarts === 0 && !frozen, frozen, reason };
}

interface Fault {
  text: string;
  /** How long it must last before anything is done. */
  patience: number;
  frozen?: boolean;
}

function faultOf(
  { gateway, process, signals }: InstanceHealth,
  { readyRun }: Notes,
  { remedies, deploy }: RemediesInput["pool"],
): Fault | undefined {
  if (gateway === "unreachable") return { text: "its host does not answer", patience: FAILING_FOR };
  if (gateway === "down") return { text: "OpenClaw is not running", patience: DOWN_FOR };
  // A gateway that is starting can be silent too. One that is busy with a long turn still answers.
  if (gateway === "silent" && process && (process.startedAt === readyRun || process.age >= deploy.startTimeout)) {
    // The probe has waited already, and it is repeated before the restart.
    return process.busy
      ? { text: "OpenClaw is too busy to answer", patience: BUSY_FOR, frozen: true }
      : { text: "OpenClaw has stopped answering", patience: 0, frozen: true };
  }
  if (gateway !== "ready") return { text: "OpenClaw is not ready", patience: deploy.startTimeout };
  const rate = signals && errorRateOf([signals]);
  if (rate === undefined || !exceeds(rate, remedies.errorRate)) return undefined;
  return { text: `${percent(rate)} of its turns fail`, patience: FAILING_FOR };
}

/** Whether the others of its pool all fail as this instance does. Then the cause is shared, such as the model. */
type Comparison = (instance: InstanceHealth) => boolean;

function comparisonWithin({ instances, pool }: RemediesInput): Comparison {
  const reached = instances.filter(({ gateway }) => gateway !== "unreachable");
  /** `fails` gives undefined for an instance that is no witness. */
  const by = (fails: (instance: InstanceHealth) => boolean | undefined): Comparison => {
    const [failing, sound] = [true, false].map((verdict) => reached.filter((each) => fails(each) === verdict));
    const hasOther = (instance: InstanceHealth, group: InstanceHealth[] = []) =>
      group.some((each) => each !== instance);
    return (instance) => hasOther(instance, failing) && !hasOther(instance, sound);
  };
  const byReadiness = by(({ gateway }) => gateway !== "ready");
  const byErrors = by(({ signals }) => {
    const rate = signals?.lastMinute.errorRate;
    return rate === undefined ? undefined : exceeds(rate, pool.remedies.errorRate);
  });
  return (instance) => (instance.gateway === "ready" ? byErrors : byReadiness)(instance);
}

function exceeds(rate: number, threshold: number | "off"): boolean {
  return threshold !== "off" && rate >= threshold;
}

function percent(share: number): string {
  return `${Math.round(share * 100)}%`;
}
