// `config/` reads descriptors, so they import nothing above it, and name their adapter without loading it.
import type { z } from "zod";

/** A variable of the environment or of `.env`. */
export interface Credential {
  name: string;
  /** Where a person gets its value. */
  help: string;
}

/** All that is known of a provider before it is opened. No code outside `providers/` tests a provider's name. */
export interface Descriptor {
  /** The keys under `provider` in `fleet.yaml`. */
  settings: z.ZodObject;
  /** Those of them that name a file. */
  files?: readonly string[];
  /** The adapter gets each as a `Secret`, under its key here. No instance of the provider's fleets is given one. */
  credentials: Readonly<Record<string, Credential>>;
  /** Whether the instances of every other fleet are refused them too. */
  alwaysWithheld?: boolean;
  /** Whether servers are processes on this machine, are bought, or are listed under `hosts`. */
  servers: "local" | "bought" | "listed";
  /** For a pool that names no plan or region. */
  defaults?: { plan: string; region: string };
  /** How many ranges of `firewall.ssh` it takes, or what to do if it takes none. Absent where no range matters. */
  firewall?: { mostRanges: number } | { instead: string };
  /** Whether Creel can put `loadBalancer.certificate` on a load balancer. */
  installsCertificates?: boolean;
  /** Whether the provider fills `${NAME}` in user-data itself. */
  fillsUserData?: boolean;
  /** Loads the function that opens the provider. `open.ts` checks its type. */
  adapter(): Promise<unknown>;
}
