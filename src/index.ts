// All that is exported here is supported for good.
import { CreelError as CataloguedError, type ErrorDetails } from "./support/errors.ts";

export type { FleetSettings } from "./config/types.ts";
export type { ProgressEvent } from "./context/operation.ts";
export type { HistoryView } from "./observe/history.ts";
export type { FleetStatus, InstanceStatus } from "./observe/status.ts";
export type { FleetUsage, InstanceUsage } from "./observe/usage.ts";
export type { ChangeView as Change, ProposalView as Proposal } from "./observe/views.ts";
export type {
  AppliedView as Applied,
  PlanView as Plan,
  ScaledView as Scaled,
  SleptView as Slept,
} from "./operations/fleet.ts";
export { type CallOptions, type Fleet, type FleetOptions, openFleet } from "./operations/fleet.ts";
export type { ReadOptions, SignedClientOptions, WriteOptions } from "./providers/raksmart/caller.ts";
export { SignedClient } from "./providers/raksmart/client.ts";
export type { SignedBalancer, SignedServer, SignedSnapshot } from "./providers/raksmart/replies.ts";
export type { MetricQuery, NewServer, NewSnapshot, ServerFilter, SnapshotFilter } from "./providers/raksmart/routes.ts";
export type { RolloutSummary } from "./release/evidence.ts";

/** Inside Creel a code must be in the catalogue. A caller may compare with any code, and make errors with its own. */
export interface CreelError extends Omit<CataloguedError, "code"> {
  readonly code: string;
}
export const CreelError = CataloguedError as new (code: string, message: string, details: ErrorDetails) => CreelError;
