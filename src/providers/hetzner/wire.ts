import { z } from "zod";

/** The parts of Hetzner's replies that Creel reads. Statuses are plain strings, so that a new one breaks nothing. */

const id = z.number();
const named = z.object({ id, name: z.string() });
const labels = z.record(z.string(), z.string()).default({});
const labelled = named.extend({ labels });
const time = z.iso.datetime({ offset: true }).transform(Date.parse);
const location = z.object({ name: z.string(), network_zone: z.string() });
const privateNet = z.array(z.object({ network: id.optional(), ip: z.string().optional() }));
const gross = z.object({ gross: z.string().transform(Number).pipe(z.number()) }).transform((price) => price.gross);
const prices = z.array(z.object({ location: z.string(), price_monthly: gross }));
const deprecation = z.object({ unavailable_after: time }).nullish();

export const Action = z.object({
  id,
  command: z.string(),
  status: z.string(),
  error: z.object({ code: z.string(), message: z.string() }).nullish(),
});
export type Action = z.infer<typeof Action>;

/** A write's reply names its actions in any of three fields, or has no body at all. */
export const Started = z
  .object({ action: Action.nullish(), actions: z.array(Action).nullish(), next_actions: z.array(Action).nullish() })
  .optional()
  .transform((reply) => [reply?.action ?? [], reply?.actions ?? [], reply?.next_actions ?? []].flat());

export const Problem = z.object({ error: z.object({ code: z.string(), message: z.string().default("") }) });

export const Page = z.object({ meta: z.object({ pagination: z.object({ next_page: z.number().nullish() }) }) });

export const Pricing = z.object({
  pricing: z.object({
    currency: z.string(),
    image: z.object({ price_per_gb_month: gross }),
    primary_ips: z.array(z.object({ type: z.string(), prices })),
    server_types: z.array(named.extend({ prices })),
    load_balancer_types: z.array(named.extend({ prices })),
  }),
});
export type Prices = z.infer<typeof prices>;

const collections = {
  servers: labelled.extend({
    status: z.string(),
    locked: z.boolean(),
    created: time,
    location,
    server_type: z.object({ name: z.string(), architecture: z.string() }),
    primary_disk_size: z.number(),
    image: z.object({ id }).nullable(),
    private_net: privateNet,
    public_net: z.object({
      ipv4: z.object({ id: id.optional(), ip: z.string() }).nullable(),
      ipv6: z.object({ ip: z.string() }).nullable(),
      firewalls: z.array(z.object({ id: id.optional() })).default([]),
    }),
  }),
  images: z.object({
    id,
    labels,
    name: z.string().nullable(),
    description: z.string(),
    status: z.string(),
    created: time,
    created_from: z.object({ id }).nullable(),
    image_size: z.number().nullable(),
    disk_size: z.number(),
    architecture: z.string(),
  }),
  load_balancers: labelled.extend({
    location,
    private_net: privateNet,
    public_net: z.object({ ipv4: z.object({ ip: z.string().nullable() }) }),
    load_balancer_type: z.object({ name: z.string(), max_targets: z.number() }),
    services: z.array(z.looseObject({ protocol: z.string(), listen_port: z.number() })),
    targets: z.array(
      z.object({
        server: z.object({ id }).nullish(),
        use_private_ip: z.boolean().optional(),
        health_status: z.array(z.object({ status: z.string() })).nullish(),
      }),
    ),
  }),
  firewalls: labelled.extend({
    rules: z.array(
      z.object({
        direction: z.string(),
        protocol: z.string(),
        port: z.string().nullish(),
        source_ips: z.array(z.string()),
      }),
    ),
    applied_to: z.array(z.object({ server: z.object({ id }).nullish() })),
  }),
  networks: labelled.extend({
    subnets: z.array(z.object({ network_zone: z.string() })),
    servers: z.array(id),
    load_balancers: z.array(id).default([]),
  }),
  ssh_keys: labelled.extend({ fingerprint: z.string() }),
  primary_ips: labelled.extend({ ip: z.string(), assignee_id: id.nullable() }),
  certificates: named,
  locations: location.extend({ id }),
  server_types: named.extend({
    memory: z.number(),
    disk: z.number(),
    architecture: z.string(),
    locations: z.array(z.object({ name: z.string(), deprecation, available: z.boolean().default(true) })),
  }),
};

export type Kind = keyof typeof collections;
export type Wire<K extends Kind> = z.infer<(typeof collections)[K]> & { id: number };
/** The kinds that Creel creates, and so labels. */
export type OwnedKind = Exclude<Kind, "certificates" | "locations" | "server_types">;

// TypeScript cannot follow a computed key into a schema, hence the casts in these two.

/** Reads `{"servers": [...]}`. */
export function many<K extends Kind>(kind: K): z.ZodType<Wire<K>[]> {
  return z.object({ [kind]: z.array(collections[kind]) }).transform((reply) => reply[kind] as Wire<K>[]);
}

/** Reads `{"server": {...}}`. */
export function one<K extends Kind>(kind: K): z.ZodType<Wire<K>> {
  const key = kind.slice(0, -1);
  return z.object({ [key]: collections[kind] }).transform((reply) => reply[key] as Wire<K>);
}
