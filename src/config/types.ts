import type { z } from "zod";
import type { check, deploy } from "./schema/deploy.ts";
import type { fleet } from "./schema/fleet.ts";
import type { host } from "./schema/host.ts";
import type { loadBalancer } from "./schema/pool.ts";
import type { prices, provider } from "./schema/provider.ts";
import type { secretSource } from "./schema/secrets.ts";

/** What `fleet.yaml` holds, as an object. */
export type FleetSettings = z.input<typeof fleet>;

/** `fleet.yaml` with defaults filled in, pool overrides applied, durations in milliseconds and paths absolute. */
export interface FleetConfig {
  name: string;
  file: string;
  /** `.creel/`, beside the file. */
  stateDir: string;
  provider: ProviderConfig;
  budget: { monthly: number } | undefined;
  /** The address ranges that may reach SSH. */
  firewall: { ssh: string[] };
  backups: { dir: string };
  pools: Pool[];
}

export type ProviderConfig = z.output<typeof provider>;

/** Monthly prices, for providers that publish none. */
export type Prices = z.output<typeof prices>;

export interface Pool {
  name: string;
  /** What its instances' names start with, such as `acme-support-`. */
  prefix: string;
  /** Full instance names, such as `acme-support-1`. */
  instances: string[];
  /** Whether the instances were listed by name rather than counted. */
  named: boolean;
  /** The machines of the `ssh` provider, one for each instance. Empty elsewhere. */
  hosts: SshHost[];
  /** Fallbacks in order. Empty means the provider's default. */
  regions: string[];
  plans: string[];
  image: string | undefined;
  loadBalancer: LoadBalancer | undefined;
  userData: { file: string; variables: Record<string, string> } | undefined;
  /** The user's own commands, run once on each host after Creel's bootstrap, and again when they change. */
  setup: string[];
  openclaw: { version: string; config: string | undefined; plugins: string[] };
  skills: string | undefined;
  secrets: Record<string, SecretSource>;
  smoke: Check[];
  deploy: DeploySettings;
}

export type SshHost = { instance: string } & Omit<z.output<typeof host>, "name">;

export type LoadBalancer = z.output<typeof loadBalancer>;

/** Each string may hold `${INSTANCE}`. */
export type SecretSource = z.output<typeof secretSource>;

export type Check = z.output<typeof check>;

export type DeploySettings = Required<z.output<typeof deploy>>;

/** The process environment over the `.env` beside the fleet file. It holds secrets, so it stays out of the config. */
export type Env = Readonly<Record<string, string | undefined>>;
