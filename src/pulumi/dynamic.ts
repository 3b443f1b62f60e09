import { CustomResource, type CustomResourceOptions, type Inputs, mergeOptions } from "@pulumi/pulumi";
import type { KindName } from "./provider/kinds.ts";

/**
 * What the state keeps as the provider: a way to find Creel from the project's folder, on any machine.
 * It is written out because Pulumi's closure serialiser fails in a project that has TypeScript 7.
 */
function providerSource(kind: KindName): string {
  const creel = 'require("node:module").createRequire(process.cwd() + "/")("creel/pulumi")';
  return `exports.handler = () => ${creel}.dynamicProvider("${kind}");`;
}

export interface Shape {
  inputs: Inputs;
  outputs?: readonly string[];
  secretOutputs?: readonly string[];
}

/** A resource of Pulumi's dynamic provider. Subclasses `declare` their outputs, since a field would overwrite them. */
export abstract class Dynamic extends CustomResource {
  constructor(kind: KindName, name: string, shape: Shape, options: CustomResourceOptions | undefined) {
    const { inputs, outputs = [], secretOutputs = [] } = shape;
    const awaited = Object.fromEntries([...outputs, ...secretOutputs].map((key) => [key, undefined]));
    super(
      `pulumi-nodejs:dynamic/creel:${kind}`,
      name,
      { ...awaited, ...inputs, __provider: providerSource(kind) },
      mergeOptions(options, { additionalSecretOutputs: [...secretOutputs] }),
    );
  }
}
