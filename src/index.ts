// All that is exported here is supported for good.
export type { FleetSettings } from "./config/types.ts";
export { type CallOptions, type Fleet, type FleetOptions, openFleet } from "./fleet/fleet.ts";
export type { HistoryView } from "./fleet/history.ts";
export type { FleetStatus, InstanceStatus } from "./fleet/status.ts";
export type {
  AppliedView as Applied,
  ChangeView as Change,
  PlanView as Plan,
  ProposalView as Proposal,
  ScaledView as Scaled,
  SleptView as Slept,
} from "./fleet/views.ts";
export type { ReadOptions, SignedClientOptions, WriteOptions } from "./providers/raksmart/caller.ts";
export { SignedClient } from "./providers/raksmart/client.ts";
export type { SignedBalancer, SignedServer, SignedSnapshot } from "./providers/raksmart/replies.ts";
export type { MetricQuery, NewServer, NewSnapshot, ServerFilter, SnapshotFilter } from "./providers/raksmart/routes.ts";
export type { RolloutSummary } from "./rollout/evidence.ts";
export type { ProgressEvent } from "./rollout/operation.ts";
export { CreelError } from "./support/errors.ts";
