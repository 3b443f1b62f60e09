import { z } from "zod";

// Tolerant where the API's guide is silent. Fields not named here, a root password among them, are dropped.

const id = z.union([z.string().min(1), z.number()]).transform(String);
const optional = <T>(schema: z.ZodType<T>) => schema.nullish().transform((value) => value ?? undefined);
const text = optional(z.string()).transform((value) => value ?? "");
const address = optional(z.string()).transform((value) => value || undefined);
const status = z.string().toLowerCase();
const time = optional(z.string()).transform((value) => Date.parse(value ?? "") || undefined);
const strings = optional(z.array(z.string())).transform((value) => value ?? []);
const metadata = optional(z.record(z.string(), z.coerce.string())).transform((value) => value ?? {});
const nextPage = optional(z.number());

const server = z
  .object({
    id,
    name: text,
    status,
    plan: text,
    region: text,
    image: text,
    ipv4: address,
    ipv6: address,
    private_ipv4: address,
    ssh_port: optional(z.number()),
    ssh_user: optional(z.string()),
    tags: strings,
    metadata,
    created_at: time,
  })
  .transform(({ private_ipv4, ssh_port, ssh_user, created_at, ...rest }) => ({
    ...rest,
    privateIpv4: private_ipv4,
    sshPort: ssh_port ?? 22,
    sshUser: ssh_user ?? "root",
    createdAt: created_at,
  }));

const snapshot = z
  .object({
    id,
    name: text,
    description: text,
    server_id: optional(id),
    status: status.default("creating"),
    size_gb: optional(z.number()),
    tags: strings,
    metadata,
    created_at: time,
  })
  .transform(({ server_id, size_gb, created_at, ...rest }) => ({
    ...rest,
    serverId: server_id,
    sizeGb: size_gb,
    createdAt: created_at,
  }));

const member = z
  .object({ server_id: id, port: z.number(), healthy: optional(z.boolean()) })
  .transform(({ server_id, ...rest }) => ({ serverId: server_id, ...rest }));

const balancer = z
  .object({ members: z.array(member), url: address, proxy_addresses: strings })
  .transform(({ proxy_addresses, ...rest }) => ({ ...rest, proxyAddresses: proxy_addresses }));

export const replies = {
  nothing: z.unknown().transform((): void => {}),
  server: z.object({ server }).transform((reply) => reply.server),
  servers: z
    .object({ servers: z.array(server), next_page: nextPage })
    .transform((reply) => ({ items: reply.servers, nextPage: reply.next_page })),
  snapshot: z.object({ snapshot }).transform((reply) => reply.snapshot),
  snapshots: z
    .object({ snapshots: z.array(snapshot), next_page: nextPage })
    .transform((reply) => ({ items: reply.snapshots, nextPage: reply.next_page })),
  balancer,
  total: z.object({ total: z.number() }).transform((reply) => reply.total),
  error: z.object({ error: z.object({ code: text, message: text }) }).transform((reply) => reply.error),
};

export type SignedServer = z.output<typeof server>;
export type SignedSnapshot = z.output<typeof snapshot>;
export type SignedBalancer = z.output<typeof balancer>;
