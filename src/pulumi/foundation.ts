import { all, type CustomResourceOptions, type Output, runtime, unsecret } from "@pulumi/pulumi";
import { type Declaration, declare, type FleetArgs } from "./declaration.ts";
import { Dynamic } from "./dynamic.ts";
import { writeFleetFile } from "./fleet-file.ts";

const declarations = new WeakMap<Foundation, Declaration>();

/**
 * A fleet's settings, and what its servers share: on a cloud the key, firewall, network and load balancers.
 * Deleting it destroys whatever is left of the fleet.
 */
export class Foundation extends Dynamic {
  /** The fleet file to give to `creel -f`, from the Pulumi program's folder. */
  readonly file: Output<string>;

  constructor(name: string, args: FleetArgs, options?: CustomResourceOptions) {
    const declaration = declare(args);
    const { definition, writes } = declaration;
    super("Foundation", name, { inputs: { definition } }, options);
    declarations.set(this, declaration);
    // The program writes it, not the provider, so that a fresh checkout gets it from an update that changes nothing.
    const written = all([definition, this.id]).apply(async ([{ file, settings }]) => {
      if (writes && !runtime.isDryRun()) await writeFleetFile(file, settings);
      return file;
    });
    this.file = unsecret(written);
  }
}

/** The settings as the program gave them. As an output of the foundation, they would be unknown in most previews. */
export function declarationOf(foundation: Foundation): Declaration {
  const declaration = declarations.get(foundation);
  if (!declaration) throw new TypeError("`fleet` must be a Foundation from creel/pulumi, or for a Snapshot a Fleet.");
  return declaration;
}
