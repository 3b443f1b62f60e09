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

export type ProviderConfig =
  | { type: "sandbox"; prices?: Prices }
  | { type: "raksmart"; url?: string; firewallGroup?: string; prices?: Prices }
  | { type: "hetzner"; url?: string }
  | { type: "ssh"; url?: string; knownHosts?: string; prices?: Prices };

/** Monthly prices, for providers that publish none. */
export interface Prices {
  currency: string;
  plans: Record<string, number>;
  snapshot: number;
  loadBalancer: number;
}

export interface Pool {
  name: string;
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

export interface SshHost {
  instance: string;
  address: string;
  port: number;
  user: string;
  sudo: boolean;
  jump: { address: string; port: number; user: string } | undefined;
  gatewayPort: number;
  /** A RakSmart service id, which gives the host start, stop and reboot. */
  raksmartService: string | undefined;
}

export interface LoadBalancer {
  name: string;
  /** The provider's name for a TLS certificate. */
  certificate: string | undefined;
  /** The user's explicit consent to gateway tokens crossing the internet unencrypted. */
  allowPlainHttp: boolean;
  /** Addresses of a load balancer that Creel did not create and so cannot look up. */
  trustedProxies: string[];
}

/** Each string may hold `${INSTANCE}`. */
export type SecretSource = { env: string } | { file: string } | { command: string };

export type Check = { skill: string } | { prompt: string; expect?: string } | { http: string } | { run: string };

export interface DeploySettings {
  canary: number;
  batch: { count: number } | { percent: number };
  snapshot: boolean;
  snapshotAfter: boolean;
  keepReleases: number;
  keepSnapshots: number;
  /** How long running turns get to finish before a restart. */
  drainTimeout: number;
}

/** The process environment over the `.env` beside the fleet file. It holds secrets, so it stays out of the config. */
export type Env = Readonly<Record<string, string | undefined>>;
