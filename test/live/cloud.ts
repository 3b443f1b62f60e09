import type { Env, FleetConfig } from "../../src/config/types.ts";
import type { Clock } from "../../src/support/clock.ts";
import { usageError } from "../../src/support/errors.ts";
import { Secret } from "../../src/support/secret.ts";
import type { Assumption } from "./assumption.ts";
import type { Traffic } from "./traffic.ts";

/** For work that must go on after Ctrl-C. */
export const NEVER: AbortSignal = new AbortController().signal;

export interface Resource {
  kind: string;
  name: string;
  /** For what the adapter would not touch, because the provider has dropped its labels. */
  delete?: () => Promise<unknown>;
}

/** What the live check knows of one provider, beyond the `Provider` interface. */
export interface Cloud {
  assumptions: Assumption[];
  /** Said in place of a price, where the provider's catalog has none. */
  cost?: string;
  /** What the account still has of the fleet. Reading its whole lists also finds what has lost its labels. */
  leftovers(): Promise<Resource[]>;
  close?: () => Promise<void>;
}

export interface Access {
  config: FleetConfig;
  url: string | undefined;
  env: Env;
  clock: Clock;
  traffic: Traffic;
}

export type OpenCloud = (access: Access) => Cloud | Promise<Cloud>;

export function credential({ env, config }: Pick<Access, "env" | "config">, name: string): Secret {
  const value = env[name]?.trim();
  if (value) return new Secret(value);
  const message = `The live check of ${config.provider.type} needs ${name}.`;
  throw usageError("missing_credentials", message, "Set it in the environment. The check reads no .env file.");
}

/** The fleet's name is random, so a resource that has it in any field is from this run. */
export function mentioning<T>({ config }: Access, resources: T[]): T[] {
  return resources.filter((resource) => JSON.stringify(resource).includes(config.name));
}
