// All that is exported here is supported for good. entry.js names the classes too.
export type { FleetArgs } from "./declaration.ts";
export { Fleet } from "./fleet.ts";
export { Foundation } from "./foundation.ts";
export type { InstanceOutputs } from "./provider/outputs.ts";
export {
  type InstanceArgs,
  LoadBalancerMember,
  Rollout,
  type RolloutArgs,
  Server,
  Snapshot,
  type SnapshotArgs,
} from "./resources.ts";
