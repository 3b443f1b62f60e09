// A command, job or agent says what it wants by editing the spec. What it leaves out stays as labels and records have it.
import type { Release } from "../host/release.ts";
import type { Resumed } from "../plugin/spend.ts";
import type { SharedChange } from "../providers/provider.ts";
import type { SleepOptions, Step } from "./step.ts";

export type Presence = "awake" | "asleep" | "hibernated" | "stopped" | "absent";

export interface InstanceSpec {
  pool: string;
  /** Without one, each step says how the instance differs. */
  reason?: string | undefined;
  presence?: Presence | undefined;
  traffic?: "in" | "out" | undefined;
  /** Moves its server to the first of these plans that has room. */
  resize?: { plans: string[]; growDisk?: boolean };
  sleep?: SleepOptions;
  /** Whether it may call its model. Any value also has its host's model limits put right. */
  spending?:
    | { state: "paused"; until: number; stopsGateway?: boolean }
    | { state: "resumed"; grant?: Resumed | undefined }
    | { state: "as labelled" };
}

export interface PoolSpec {
  /** `files` is absent when the release is only on the disks of the pool's own instances. */
  release?: { id: string; files?: Release | undefined };
  /** Also makes each host's setup, secrets, plan and gateway what `fleet.yaml` declares. */
  declared?: boolean;
  /** The secrets that get new values. */
  rotate?: { secrets: string[]; reason: string };
}

export interface Spec {
  /** By name. A pool's spec applies to the instances that are listed here. */
  instances?: ReadonlyMap<string, InstanceSpec>;
  pools?: ReadonlyMap<string, PoolSpec>;
  /** Work that is done once and is no state to keep, such as a backup or a reboot. The same rules apply to it. */
  tasks?: readonly Step[];
  shared?: readonly SharedChange[];
  /** False removes instances without a final snapshot or backup. */
  keepCopy?: boolean;
  /** Set when the fleet ends, so that all that its servers shared goes too. */
  destroys?: boolean;
  warnings?: readonly string[];
}

/** The same edit for each of these instances. */
export function editing(
  instances: readonly { name: string; pool: string }[],
  edit: Omit<InstanceSpec, "pool">,
): Map<string, InstanceSpec> {
  return new Map(instances.map(({ name, pool }) => [name, { pool, ...edit }]));
}
