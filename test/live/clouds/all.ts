import type { ProviderType } from "../../../src/providers/descriptors.ts";
import type { OpenCloud } from "../cloud.ts";
import { digitalocean } from "./digitalocean.ts";
import { hetzner } from "./hetzner.ts";
import { raksmart } from "./raksmart.ts";
import { sandbox } from "./sandbox.ts";

/** The providers that have assumptions of their own. Every other one is checked as `anyCloud`. */
export const CLOUDS: Partial<Record<ProviderType, OpenCloud>> = { hetzner, digitalocean, raksmart, sandbox };
