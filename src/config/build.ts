import { isIP } from "node:net";
import { dirname, join } from "node:path";
import { MINUTE } from "../support/clock.ts";
import { absolute, isLocalPlugin, kindAt } from "./paths.ts";
import type { Declared } from "./schema/fleet.ts";
import type { DeploySettings, FleetConfig, Pool, ProviderConfig } from "./types.ts";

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

export type DeclaredPool = NonNullable<Declared["pools"][string]>;

export function poolsOf(fleet: Declared): [name: string, pool: DeclaredPool][] {
  return Object.entries(fleet.pools).map(([name, pool]) => [name, pool ?? {}]);
}

/** A host without a name takes its place in the list, so that naming one host renumbers no other. */
export function shortNames({ hosts, instances = 1 }: DeclaredPool): string[] {
  if (hosts) return hosts.map(({ name }, index) => name ?? String(index + 1));
  return Array.isArray(instances) ? instances : Array.from({ length: instances }, (_, index) => String(index + 1));
}

/** Fills in defaults, applies pool overrides and makes paths absolute. */
export function buildFleet(fleet: Declared, file: string): FleetConfig {
  const dir = dirname(file);
  const stateDir = join(dir, ".creel");
  return {
    name: fleet.name,
    file,
    stateDir,
    provider: buildProvider(fleet.provider ?? { type: "sandbox" }, dir),
    budget: fleet.budget,
    firewall: { ssh: (fleet.firewall?.ssh ?? EVERYWHERE).map(asRange) },
    backups: { dir: absolute(dir, fleet.backups?.dir ?? join(stateDir, "backups")) },
    pools: poolsOf(fleet).map(([name, pool]) => buildPool(name, pool, fleet, dir)),
  };
}

function buildProvider(provider: ProviderConfig, dir: string): ProviderConfig {
  if (provider.type !== "ssh" || !provider.knownHosts) return provider;
  return { ...provider, knownHosts: absolute(dir, provider.knownHosts) };
}

function buildPool(name: string, pool: DeclaredPool, fleet: Declared, dir: string): Pool {
  const prefix = `${fleet.name}-${name}-`;
  const shorts = shortNames(pool);
  const openclaw = { ...given(fleet.openclaw), ...given(pool.openclaw) };
  const skills = pool.skills ?? fleet.skills ?? (kindAt(join(dir, "skills")) === "folder" ? "skills" : undefined);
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
    openclaw: {
      version: openclaw.version ?? DEFAULT_OPENCLAW_VERSION,
      config: openclaw.config && absolute(dir, openclaw.config),
      plugins: (openclaw.plugins ?? []).map((spec) => (isLocalPlugin(spec) ? absolute(dir, spec) : spec)),
    },
    skills: skills && absolute(dir, skills),
    secrets: Object.fromEntries(
      secrets.map(([key, source]) => [key, "file" in source ? { file: absolute(dir, source.file) } : source]),
    ),
    smoke: pool.smoke ?? fleet.smoke ?? [],
    deploy: { ...DEFAULT_DEPLOY, ...given(fleet.deploy), ...given(pool.deploy) },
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
