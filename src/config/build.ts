import { isIP } from "node:net";
import { dirname, join } from "node:path";
import { DEFAULT_PROVIDER } from "../providers/descriptors.ts";
import { MINUTE } from "../support/clock.ts";
import { markPublic } from "../support/secret.ts";
import { callersOf } from "./grantees.ts";
import { absolute, isLocalPlugin, kindAt } from "./paths.ts";
import { type DeclaredPool, poolsOf, shortNames } from "./pools.ts";
import { invalidConfig } from "./problems.ts";
import { access } from "./schema/access.ts";
import type { Declared } from "./schema/fleet.ts";
import { controller } from "./schema/listener.ts";
import { filesOf } from "./schema/provider.ts";
import { readSshKeys } from "./ssh-keys.ts";
import type {
  Access,
  DeploySettings,
  FleetConfig,
  Listener,
  Pool,
  ProviderConfig,
  Remedies,
  SecretSource,
  SshKey,
} from "./types.ts";

export const DEFAULT_OPENCLAW_VERSION = "2026.9.6";

const EVERYWHERE = ["0.0.0.0/0", "::/0"];

const DEFAULT_DEPLOY: DeploySettings = {
  canary: 1,
  batch: { percent: 25 },
  snapshot: true,
  snapshotAfter: false,
  keepReleases: 5,
  keepSnapshots: 3,
  drainTimeout: 5 * MINUTE,
  startTimeout: 5 * MINUTE,
  checkTimeout: 2 * MINUTE,
};

const DEFAULT_REMEDIES: Remedies = { restart: true, errorRate: 0.5, attempts: 3, disk: 0.8 };

/** Fills in defaults, applies pool overrides and makes paths absolute. */
export function buildFleet(fleet: Declared, file: string): FleetConfig {
  const dir = dirname(file);
  const stateDir = join(dir, ".creel");
  const pools = poolsOf(fleet).map(([name, pool]) => buildPool(name, pool, fleet, dir));
  markPublic([file, ...pools.flatMap(({ instances }) => instances)]);
  return {
    name: fleet.name,
    file,
    stateDir,
    provider: buildProvider(fleet.provider ?? DEFAULT_PROVIDER, dir),
    budget: fleet.budget,
    firewall: { ssh: (fleet.firewall?.ssh ?? EVERYWHERE).map(asRange) },
    sshKeys: buildSshKeys(fleet, dir),
    backups: buildBackups(fleet, dir, stateDir),
    retention: { forensic: "forever", setAside: "forever", reports: "forever", ...given(fleet.retention) },
    pools,
    timezone: fleet.timezone ?? "UTC",
    schedule: Object.entries(fleet.schedule ?? {}).map(([name, job]) => ({ name, ...job })),
    alerts: buildAlerts(fleet, dir),
    controller: buildListener(fleet.controller ?? controller.parse({}), dir),
    access: buildAccess(fleet),
  };
}

function buildSshKeys({ sshKeys }: Declared, dir: string): SshKey[] {
  const keys = (sshKeys ?? []).flatMap((entry) => {
    const { keys, fault } = readSshKeys(entry, dir);
    // A file that changed since it was checked must not pass for one whose keys were taken out.
    if (fault) throw invalidConfig([`sshKeys  ${fault}`]);
    return keys;
  });
  return keys.filter(({ key }, index) => keys.findIndex((other) => other.key === key) === index);
}

function buildBackups({ backups }: Declared, dir: string, stateDir: string): FleetConfig["backups"] {
  const { url, endpoint, region = "us-east-1", recipients = [] } = backups ?? {};
  const folder = absolute(dir, backups?.dir ?? join(stateDir, "backups"));
  return { dir: folder, bucket: url && { ...url, endpoint, region }, recipients };
}

function buildAlerts({ alerts }: Declared, dir: string): FleetConfig["alerts"] {
  const { webhook, telegram } = alerts ?? {};
  return {
    webhook: webhook && buildSource(webhook, dir),
    ...(telegram && { telegram: { ...telegram, token: buildSource(telegram.token, dir) } }),
  };
}

function buildAccess(fleet: Declared): Access {
  const { grants, approvalTimeout, requestsPerMinute } = fleet.access ?? access.parse({});
  return {
    grants: grants.map(({ to, pools, actions, approval }) => ({ to: callersOf(to, fleet), pools, actions, approval })),
    approvalTimeout,
    requestsPerMinute,
  };
}

function buildListener<Settings extends Listener>(settings: Settings, dir: string): Settings {
  const { tls } = settings;
  return tls ? { ...settings, tls: { cert: absolute(dir, tls.cert), key: absolute(dir, tls.key) } } : settings;
}

function buildSource(source: SecretSource, dir: string): SecretSource {
  return "file" in source ? { file: absolute(dir, source.file) } : source;
}

function buildProvider(provider: ProviderConfig, dir: string): ProviderConfig {
  return { ...provider, ...Object.fromEntries(filesOf(provider).map(([key, path]) => [key, absolute(dir, path)])) };
}

function buildPool(name: string, pool: DeclaredPool, fleet: Declared, dir: string): Pool {
  const prefix = `${fleet.name}-${name}-`;
  const shorts = shortNames(pool);
  const openclaw = { ...given(fleet.openclaw), ...given(pool.openclaw) };
  const skills = pool.skills ?? fleet.skills ?? (kindAt(join(dir, "skills")) === "folder" ? ["skills"] : []);
  const located = (paths: string[] = []) => paths.map((path) => absolute(dir, path));
  const secrets = Object.entries({ ...fleet.secrets, ...pool.secrets });
  return {
    name,
    prefix,
    instances: shorts.map((short) => prefix + short),
    named: pool.hosts?.some((host) => host.name) ?? Array.isArray(pool.instances),
    hosts: (pool.hosts ?? []).map(({ name: _, ...host }, index) => ({ instance: prefix + shorts[index], ...host })),
    regions: pool.region ?? [],
    plans: pool.plan ?? [],
    image: pool.image,
    loadBalancer: pool.loadBalancer,
    userData: pool.userData && { ...pool.userData, file: absolute(dir, pool.userData.file) },
    setup: pool.setup ?? [],
    npmRegistry: pool.npmRegistry ?? fleet.npmRegistry,
    openclaw: {
      version: openclaw.version ?? DEFAULT_OPENCLAW_VERSION,
      config: located(openclaw.config),
      plugins: (openclaw.plugins ?? []).map((spec) => (isLocalPlugin(spec) ? absolute(dir, spec) : spec)),
    },
    skills: located(skills),
    workspace: located(pool.workspace ?? fleet.workspace),
    timezone: fleet.timezone,
    secrets: Object.fromEntries(secrets.map(([key, source]) => [key, buildSource(source, dir)])),
    smoke: pool.smoke ?? fleet.smoke ?? [],
    deploy: { ...DEFAULT_DEPLOY, ...given(fleet.deploy), ...given(pool.deploy) },
    autoscale: pool.autoscale,
    idle: pool.idle,
    frontDoor: pool.frontDoor && buildListener(pool.frontDoor, dir),
    remedies: { ...DEFAULT_REMEDIES, ...given(fleet.remedies), ...given(pool.remedies) },
    modelBudget:
      (pool.modelBudget ?? fleet.modelBudget)
        ? { action: "alert", ...given(fleet.modelBudget), ...given(pool.modelBudget) }
        : undefined,
  };
}

/** Without its empty keys, which a spread would let erase the values beneath them. */
function given<Section extends object>(section: Section | null | undefined): Partial<Section> {
  return Object.fromEntries(Object.entries(section ?? {}).filter(([, value]) => value != null)) as Partial<Section>;
}

function asRange(address: string): string {
  const version = isIP(address);
  return version === 0 ? address : `${address}/${version === 4 ? 32 : 128}`;
}
