import {
  all,
  ComponentResource,
  type ComponentResourceOptions,
  type Output,
  type Resource,
  secret,
} from "@pulumi/pulumi";
import type { FleetArgs } from "./declaration.ts";
import { declarationOf, Foundation } from "./foundation.ts";
import type { PoolLayout } from "./layout.ts";
import type { InstanceOutputs } from "./provider/outputs.ts";
import { Cleanup, LoadBalancerMember, Rollout, ScaledPool, Server } from "./resources.ts";

interface PoolParts {
  resources: Resource[];
  servers: [string, Server][];
  instances: Output<InstanceOutputs[]>;
  tokens: Output<Record<string, string | null>>;
  url: Output<string | null> | undefined;
}

/** A whole fleet, from the same settings as `fleet.yaml`. */
export class Fleet extends ComponentResource {
  readonly foundation: Foundation;
  /** By instance, without the fleet's name: `support-1`. An autoscaled pool has none here. */
  readonly servers: Record<string, Server>;
  readonly rollout: Rollout;
  /** The fleet file to give to `creel -f`, from the Pulumi program's folder. */
  readonly file: Output<string>;
  /** Those of an autoscaled pool are as of its last update or refresh. */
  readonly instances: Output<InstanceOutputs[]>;
  /** Where clients reach each pool's load balancer. */
  readonly urls: Output<Record<string, string | null>>;
  /** Release ids, by pool. */
  readonly releases: Output<Record<string, string>>;
  /** A secret, by instance. */
  readonly gatewayTokens: Output<Record<string, string | null>>;

  constructor(name: string, args: FleetArgs, options?: ComponentResourceOptions) {
    super("creel:index:Fleet", name, {}, options);
    const fleet = new Foundation(name, args, { parent: this });
    const pools = declarationOf(fleet).layout.map((pool) => ({
      name: pool.name,
      ...(pool.autoscaled ? scaledPool : fixedPool)(name, pool, fleet, this),
    }));
    const dependsOn = pools.flatMap(({ resources }) => resources);
    this.rollout = new Rollout(name, { fleet }, { parent: this, dependsOn });
    new Cleanup(name, { fleet }, { parent: this, dependsOn: [this.rollout] });

    this.foundation = fleet;
    this.servers = Object.fromEntries(pools.flatMap(({ servers }) => servers));
    this.file = fleet.file;
    this.instances = all(pools.map(({ instances }) => instances)).apply((lists) => lists.flat());
    this.urls = all(Object.fromEntries(pools.flatMap(({ name, url }) => (url ? [[name, url] as const] : []))));
    this.releases = this.rollout.releases;
    const tokens = all(pools.map(({ tokens }) => tokens));
    this.gatewayTokens = secret(tokens.apply((each) => Object.fromEntries(each.flatMap(Object.entries))));
    const { file, instances, urls, releases, gatewayTokens } = this;
    this.registerOutputs({ file, instances, urls, releases, gatewayTokens });
  }
}

function fixedPool(prefix: string, pool: PoolLayout, fleet: Foundation, parent: Resource): PoolParts {
  const servers = pool.instances.map((instance): [string, Server] => [
    instance,
    new Server(`${prefix}-${instance}`, { fleet, instance }, { parent }),
  ]);
  const members = (pool.balanced ? servers : []).map(
    ([instance, server]) =>
      new LoadBalancerMember(`${prefix}-${instance}`, { fleet, instance }, { parent, dependsOn: [server] }),
  );
  const made = servers.map(([, server]) => server);
  const described = made.map(({ name, serverId, address, plan, region }) =>
    all([name, serverId, address, plan, region]).apply(([name, serverId, address, plan, region]) => ({
      name,
      serverId,
      address,
      plan,
      region,
    })),
  );
  return {
    resources: [...made, ...members],
    servers,
    instances: all(described),
    tokens: all(made.map(({ name, gatewayToken }) => all([name, gatewayToken]))).apply((pairs) =>
      Object.fromEntries(pairs),
    ),
    url: members[0]?.url,
  };
}

function scaledPool(prefix: string, { name, balanced }: PoolLayout, fleet: Foundation, parent: Resource): PoolParts {
  const pool = new ScaledPool(`${prefix}-${name}`, { fleet, pool: name }, { parent });
  const { instances, gatewayTokens: tokens } = pool;
  return { resources: [pool], servers: [], instances, tokens, url: balanced ? pool.url : undefined };
}
