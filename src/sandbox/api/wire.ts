import { z } from "zod";
import type { Server, Snapshot } from "../cloud/state.ts";

const REGIONS = ["silicon-valley", "hong-kong", "frankfurt", "tokyo"] as const;
const PAGE_SIZE = 100;

const name = z.string().min(1).max(255);
const id = z.union([name, z.int().transform(String)]);
const plan = z.string().regex(/^vps-\d+c-\d+gb$/, "expected a plan such as vps-2c-4gb or vps-4c-8gb");
const labels = { tags: z.array(name).default([]), metadata: z.record(name, z.string()).default({}) };
const Paging = z.object({
  page: z.int().min(1).default(1),
  per_page: z.int().min(1).max(PAGE_SIZE).default(PAGE_SIZE),
});

export const NewServer = z
  .object({
    name,
    region: z.enum(REGIONS).default(REGIONS[0]),
    plan,
    image: name.optional(),
    snapshot_id: id.optional(),
    // The guide does not say whether these are keys or their names. A name is taken, and opens nothing.
    ssh_keys: z.array(z.string().regex(/^.+\n?$/, "expected one line for each key")).default([]),
    user_data: z.string().default(""),
    user_data_variables: z.record(name, z.string()).default({}),
    ...labels,
  })
  .refine((order) => !(order.image && order.snapshot_id), "give image or snapshot_id, not both");
export const ServerFilter = Paging.extend({ tag: name.optional(), status: name.optional() });
export const Resize = z.object({ plan });
export const Restore = z.object({ snapshot_id: id });
export const MetadataPatch = z.object({ metadata: z.record(name, z.string().nullable()) });
export const MetricQuery = z.object({ metric: z.literal("webhook_requests"), from: z.number(), to: z.number() });
export const NewSnapshot = z.object({ name, description: z.string().default(""), ...labels });
export const SnapshotFilter = Paging.extend({ tag: name.optional(), server_id: id.optional() });
export const NewMember = z.object({ server_id: id, port: z.int().min(1).max(65535) });

export function paginate<T>(all: T[], { page, per_page }: z.infer<typeof Paging>) {
  const end = page * per_page;
  return { items: all.slice(end - per_page, end), next_page: end < all.length ? page + 1 : null };
}

export function showServer({ id, name, phase, plan, region, image, sshPort, tags, metadata, createdAt }: Server) {
  const access = { ipv4: "127.0.0.1", ipv6: null, private_ipv4: "127.0.0.1", ssh_port: sshPort, ssh_user: "agent" };
  const created_at = new Date(createdAt).toISOString();
  return { id, name, status: phase.status, plan, region, image, ...access, tags, metadata, created_at };
}

export function showSnapshot({ id, name, description, serverId, status, sizeGb, tags, metadata, createdAt }: Snapshot) {
  const created_at = new Date(createdAt).toISOString();
  return { id, name, description, server_id: serverId, status, size_gb: sizeGb, tags, metadata, created_at };
}
