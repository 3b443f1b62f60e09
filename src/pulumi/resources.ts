import {
  type ComponentResource,
  type CustomResourceOptions,
  type Input,
  mergeOptions,
  type Output,
} from "@pulumi/pulumi";
import { Dynamic, type Shape } from "./dynamic.ts";
import { declarationOf, type Foundation } from "./foundation.ts";
import type { KindName } from "./provider/kinds.ts";
import type { InstanceOutputs } from "./provider/outputs.ts";

/** As much of the `Fleet` component as its parts need. */
type Fleet = ComponentResource & { readonly foundation: Foundation };

/** A resource that belongs to a fleet, and comes after it. */
abstract class Part extends Dynamic {
  constructor(kind: KindName, name: string, fleet: Fleet | Foundation, shape: Shape, options?: CustomResourceOptions) {
    const { definition } = declarationOf("foundation" in fleet ? fleet.foundation : fleet);
    const inputs = { ...shape.inputs, definition };
    super(kind, name, { ...shape, inputs }, mergeOptions(options, { dependsOn: [fleet] }));
  }
}

export interface InstanceArgs {
  fleet: Foundation;
  /** One that the settings declare, with or without the fleet's name: `support-1`. */
  instance: Input<string>;
}

/** One instance: its server, and a gateway on its pool's current release. What a hibernating one lacks is null. */
export class Server extends Part {
  declare readonly name: Output<string>;
  declare readonly serverId: Output<string | null>;
  declare readonly address: Output<string | null>;
  declare readonly plan: Output<string | null>;
  declare readonly region: Output<string | null>;
  /** A secret. */
  declare readonly gatewayToken: Output<string | null>;

  constructor(name: string, { fleet, instance }: InstanceArgs, options?: CustomResourceOptions) {
    const outputs = ["name", "serverId", "address", "plan", "region"];
    super("Server", name, fleet, { inputs: { instance }, outputs, secretOutputs: ["gatewayToken"] }, options);
  }
}

/** An instance's place in its pool's load balancer. */
export class LoadBalancerMember extends Part {
  declare readonly loadBalancer: Output<string>;
  /** Where clients reach the load balancer, if the provider says. */
  declare readonly url: Output<string | null>;

  constructor(name: string, { fleet, instance }: InstanceArgs, options?: CustomResourceOptions) {
    super("LoadBalancerMember", name, fleet, { inputs: { instance }, outputs: ["loadBalancer", "url"] }, options);
  }
}

export interface RolloutArgs {
  fleet: Foundation;
  /** All pools, by default. */
  pool?: Input<string>;
}

/** Keeps the instances on the working tree's release. Deleting it changes nothing. */
export class Rollout extends Part {
  /** Release ids, by pool. */
  declare readonly releases: Output<Record<string, string>>;

  constructor(name: string, { fleet, pool }: RolloutArgs, options?: CustomResourceOptions) {
    super("Rollout", name, fleet, { inputs: { pool }, outputs: ["releases"] }, options);
  }
}

export interface SnapshotArgs {
  fleet: Fleet | Foundation;
  instance: Input<string>;
  /** A new name takes a new snapshot, and deletes the old one. */
  name?: Input<string>;
}

/** A snapshot of one instance's disk. Its `id` is the provider's. */
export class Snapshot extends Part {
  declare readonly createdAt: Output<string>;
  declare readonly sizeGb: Output<number | null>;

  constructor(name: string, args: SnapshotArgs, options?: CustomResourceOptions) {
    const inputs = { instance: args.instance, name: args.name };
    super("Snapshot", name, args.fleet, { inputs, outputs: ["createdAt", "sizeGb"] }, options);
  }
}

/** An autoscaled pool, as one resource: its servers come and go, and none of them is Pulumi's to count. */
export class ScaledPool extends Part {
  declare readonly instances: Output<InstanceOutputs[]>;
  declare readonly url: Output<string | null>;
  declare readonly gatewayTokens: Output<Record<string, string | null>>;

  constructor(name: string, { fleet, pool }: { fleet: Foundation; pool: string }, options: CustomResourceOptions) {
    const shape = { inputs: { pool }, outputs: ["instances", "url"], secretOutputs: ["gatewayTokens"] };
    super("ScaledPool", name, fleet, shape, options);
  }
}

/** Removes shared resources that the settings no longer need, once their successors serve. */
export class Cleanup extends Part {
  constructor(name: string, { fleet }: { fleet: Foundation }, options: CustomResourceOptions) {
    super("Cleanup", name, fleet, { inputs: {} }, options);
  }
}
