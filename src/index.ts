// All that is exported here is supported for good.
export type { FleetSettings } from "./config/types.ts";
export type { Change, Plan, Proposal } from "./fleet/change.ts";
export { type CallOptions, type Fleet, type FleetOptions, openFleet } from "./fleet/fleet.ts";
export type { HistoryView } from "./fleet/history.ts";
export type { Slept } from "./fleet/rest.ts";
export type { Scaled } from "./fleet/scale.ts";
export type { FleetStatus, InstanceStatus } from "./fleet/status.ts";
export type { Applied } from "./fleet/up.ts";
export type { ReadOptions, SignedClientOptions, WriteOptions } from "./providers/raksmart/caller.ts";
export { SignedClient } from "./providers/raksmart/client.ts";
export type { SignedBalancer, SignedServer, SignedSnapshot } from "./providers/raksmart/replies.ts";
export type { MetricQuery, NewServer, NewSnapshot, ServerFilter, SnapshotFilter } from "./providers/raksmart/routes.ts";
export type { RolloutSummary } from "./rollout/evidence.ts";
export type { ProgressEvent } from "./rollout/operation.ts";
export { CreelError } from "./support/errors.ts";
