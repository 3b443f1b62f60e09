import type { z } from "zod";
import type { ACTIONS } from "./schema/access.ts";
import type { telegram } from "./schema/alerts.ts";
import type { check, deploy } from "./schema/deploy.ts";
import type { fleet } from "./schema/fleet.ts";
import type { host } from "./schema/host.ts";
import type { controller, frontDoor } from "./schema/listener.ts";
import type { loadBalancer } from "./schema/pool.ts";
import type { provider } from "./schema/provider.ts";
import type { prices } from "./schema/provider-keys.ts";
import type { retention } from "./schema/retention.ts";
import type { autoscale, idle, remedies } from "./schema/scaling.ts";
import type { job } from "./schema/schedule.ts";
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
  sshKeys: SshKey[];
  backups: {
    dir: string;
    /** With one, `dir` is not used. An undefined `endpoint` means Amazon S3. */
    bucket: { name: string; folders: string[]; endpoint: string | undefined; region: string } | undefined;
    recipients: string[];
  };
  retention: Required<z.output<typeof retention>>;
  pools: Pool[];
  /** Of every cron expression. */
  timezone: string;
  schedule: ScheduledJob[];
  alerts: { webhook: SecretSource | undefined; telegram?: z.output<typeof telegram> };
  controller: z.output<typeof controller>;
  access: Access;
}

export interface SshKey {
  /** `ssh-ed25519 AAAA…`, with no comment. */
  key: string;
  /** From its comment or file. It may be empty. */
  name: string;
  file?: string | undefined;
}

export type ProviderConfig = z.output<typeof provider>;

/** Monthly prices, for providers that publish none. */
export type Prices = z.output<typeof prices>;

export interface Pool {
  name: string;
  /** What its instances' names start with, such as `acme-support-`. */
  prefix: string;
  /** Full instance names, such as `acme-support-1`. An autoscaled pool only starts with these. */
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
  /** Undefined leaves the choice to the host's npm configuration, and then to this machine's. */
  npmRegistry: string | undefined;
  /** `config`, `skills` and `workspace` are merged in order. A path in them may hold `${INSTANCE}`. */
  openclaw: { version: string; config: string[]; plugins: string[] };
  skills: string[];
  workspace: string[];
  /** Undefined leaves each gateway in its host's time zone. */
  timezone: string | undefined;
  secrets: Record<string, SecretSource>;
  smoke: Check[];
  deploy: DeploySettings;
  autoscale: Autoscale | undefined;
  idle: Idle | undefined;
  frontDoor: FrontDoor | undefined;
  remedies: Remedies;
  modelBudget: ModelBudget | undefined;
}

/** For each instance, in US dollars. */
export interface ModelBudget {
  daily?: number | undefined;
  monthly?: number | undefined;
  action: "alert" | "pause";
}

/** `min` and `max` count awake instances. A threshold is a number or `"off"`. */
export type Autoscale = z.output<typeof autoscale>;

export type Idle = z.output<typeof idle>;

/** A webhook's `header` is in lower case, and its `secret` is a key of the pool's `secrets`. */
export type FrontDoor = z.output<typeof frontDoor>;

export type Listener = Pick<FrontDoor, "listen" | "tls" | "allowPlainHttp">;

type DeclaredRemedies = z.output<typeof remedies>;

/** `errorRate` and `disk` are fractions of 1, or `"off"`. */
export type Remedies = Required<Omit<DeclaredRemedies, "resizeTo">> & Pick<DeclaredRemedies, "resizeTo">;

/** Without a `pool`, it works on every pool. */
export type ScheduledJob = { name: string } & z.output<typeof job>;

export interface Access {
  grants: Grant[];
  approvalTimeout: number;
  requestsPerMinute: number;
}

export interface Grant {
  to: Callers;
  /** Undefined means each caller's own pool. */
  pools: string[] | undefined;
  actions: AccessAction[];
  approval: boolean;
}

/** Every instance of these pools, these instances by full name, and outside callers by their token's name. */
export interface Callers {
  pools: string[];
  instances: string[];
  tokens: string[];
}

export type AccessAction = (typeof ACTIONS)[number];

export type SshHost = { instance: string } & Omit<z.output<typeof host>, "name">;

export type LoadBalancer = z.output<typeof loadBalancer>;

/** Each string may hold `${INSTANCE}`. */
export type SecretSource = z.output<typeof secretSource>;

export type Check = z.output<typeof check>;

export type DeploySettings = Required<z.output<typeof deploy>>;

/** The process environment over the `.env` beside the fleet file. It holds secrets, so it stays out of the config. */
export type Env = Readonly<Record<string, string | undefined>>;
