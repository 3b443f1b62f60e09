import { z } from "zod";

/** The parts of DigitalOcean's replies that Creel reads. Statuses are plain strings, so that a new one breaks nothing. */

const time = z.iso.datetime({ offset: true }).transform(Date.parse);
const region = z.object({ slug: z.string() });
const listOf = <T extends z.ZodType>(item: T) =>
  z
    .array(item)
    .nullish()
    .transform((items) => items ?? []);
/** A tag keeps the capitals of whoever wrote it first. Creel writes none, and ignores them. */
const tags = listOf(z.string().toLowerCase());

const peers = z.object({
  addresses: z.array(z.string()).optional(),
  load_balancer_uids: z.array(z.string()).optional(),
  droplet_ids: z.array(z.number()).optional(),
  kubernetes_ids: z.array(z.string()).optional(),
  tags: z.array(z.string()).nullish(),
});
const rule = z.object({ protocol: z.string(), ports: z.string().default("0") });

const RESOURCES = {
  droplets: z.object({
    id: z.number(),
    name: z.string(),
    status: z.string(),
    locked: z.boolean(),
    created_at: time,
    size_slug: z.string(),
    disk: z.number(),
    region,
    networks: z.object({ v4: listOf(z.object({ ip_address: z.string(), type: z.string() })) }),
    tags,
  }),
  images: z.object({
    id: z.number(),
    name: z.string(),
    slug: z.string().nullish(),
    status: z.string().default("available"),
    created_at: time,
    regions: listOf(z.string()),
    min_disk_size: z.number().nullish(),
    size_gigabytes: z.number().nullish(),
    tags,
  }),
  actions: z.object({ id: z.number(), type: z.string(), status: z.string() }),
  firewalls: z.object({
    id: z.string(),
    name: z.string(),
    status: z.string(),
    created_at: time,
    tags: listOf(z.string()),
    droplet_ids: listOf(z.number()),
    inbound_rules: listOf(rule.extend({ sources: peers })),
    outbound_rules: listOf(rule.extend({ destinations: peers })),
  }),
  // An update resets whatever it leaves out, so fields that Creel does not know are kept.
  load_balancers: z.looseObject({
    id: z.string(),
    name: z.string(),
    status: z.string(),
    created_at: time,
    ip: z.string().optional(),
    region,
    tag: z.string().optional(),
    droplet_ids: listOf(z.number()),
    forwarding_rules: z.array(z.looseObject({ entry_protocol: z.string(), entry_port: z.number() })),
  }),
  ssh_keys: z.object({ id: z.number(), name: z.string(), fingerprint: z.string() }),
  certificates: z.object({ id: z.string(), name: z.string() }),
  tags: z.object({ name: z.string(), resources: z.object({ count: z.number().default(0) }).optional() }),
  regions: region.extend({ available: z.boolean() }),
  sizes: z.object({
    slug: z.string(),
    memory: z.number(),
    disk: z.number(),
    price_monthly: z.number(),
    regions: z.array(z.string()),
    available: z.boolean(),
  }),
};

export type Kind = keyof typeof RESOURCES;
export type Wire<K extends Kind> = z.infer<(typeof RESOURCES)[K]>;

export const Problem = z.object({ id: z.string(), message: z.string().default(""), request_id: z.string().optional() });

export const Page = z.object({
  links: z.object({ pages: z.object({ next: z.string().optional() }).optional() }).nullish(),
});

export const Total = z.object({ meta: z.object({ total: z.number() }) }).transform(({ meta }) => meta.total);

export const Limits = z
  .object({ account: z.object({ droplet_limit: z.number(), status: z.string() }) })
  .transform(({ account }) => account);

// TypeScript cannot follow a computed key into a schema, hence the casts in these two.

/** Reads `{"droplets": [...]}`. */
export function many<K extends Kind>(kind: K): z.ZodType<Wire<K>[]> {
  return z
    .object({ [kind]: z.array(RESOURCES[kind]).nullable() })
    .transform((reply) => (reply[kind] ?? []) as Wire<K>[]);
}

/** Reads `{"droplet": {...}}`. */
export function one<K extends Kind>(kind: K): z.ZodType<Wire<K>> {
  const key = kind.slice(0, -1);
  return z.object({ [key]: RESOURCES[kind] }).transform((reply) => reply[key] as Wire<K>);
}
