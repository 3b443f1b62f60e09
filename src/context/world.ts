import type { Env, FleetConfig, Pool } from "../config/types.ts";
import type { Release } from "../host/release.ts";
import type { Provider } from "../providers/provider.ts";
import type { RolloutSummary } from "../release/evidence.ts";
import type { Store } from "../store/store.ts";
import type { Vault } from "../store/vault.ts";
import type { Clock } from "../support/clock.ts";
import type { Connections } from "./connections.ts";

/** Everything outside the process that a fleet is made of. Tests replace parts of it. */
export interface World {
  readonly config: FleetConfig;
  readonly env: Env;
  readonly clock: Clock;
  readonly provider: Provider;
  readonly connections: Connections;
  readonly store: Store;
  /** The OpenSSH public key that Creel logs in with. */
  loginKey(): Promise<string>;
  /** That one, and the others that it would offer to a server. */
  heldKeys(): Promise<string[]>;
  vault(): Promise<Vault>;
  /** Builds a pool's release from the working tree. */
  build(pool: Pool): Promise<{ release: Release; warnings: string[] }>;
  /** An instance's OpenClaw config as the working tree has it, without the cost of a build. */
  openclawConfig(pool: Pool, instance: string): Promise<unknown>;
  /** Keeps a rollout's evidence, in `dir` if that is given, and says where. */
  saveReport(summary: RolloutSummary, dir: string | undefined): Promise<string>;
}
