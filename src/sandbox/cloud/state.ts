import { z } from "zod";

export const STATE_FORMAT = 1;

const labelled = {
  id: z.string(),
  name: z.string(),
  tags: z.array(z.string()),
  metadata: z.record(z.string(), z.string()),
  createdAt: z.number(),
};

const FirstBoot = z.object({
  snapshotId: z.string().optional(),
  sshKeys: z.array(z.string()),
  userData: z.string(),
  variables: z.record(z.string(), z.string()),
});
export type FirstBoot = z.infer<typeof FirstBoot>;

/** A passing phase holds all that is needed to finish it, so a restarted sandbox simply runs it again. */
const Phase = z.discriminatedUnion("status", [
  z.object({ status: z.literal("running") }),
  z.object({ status: z.literal("stopped") }),
  z.object({ status: z.literal("error"), hasDisk: z.boolean() }),
  z.object({ status: z.enum(["starting", "stopping", "rebooting", "resizing", "deleting"]) }),
  z.object({ status: z.literal("building"), firstBoot: FirstBoot }),
  z.object({ status: z.literal("restoring"), snapshotId: z.string(), after: z.enum(["running", "stopped"]) }),
]);
export type Phase = z.infer<typeof Phase>;

const Server = z.object({
  ...labelled,
  plan: z.string(),
  region: z.string(),
  image: z.string(),
  sshPort: z.number(),
  phase: Phase,
  /** Requests through a load balancer, oldest first. */
  traffic: z.array(z.object({ second: z.number(), requests: z.number() })),
});
export type Server = z.infer<typeof Server>;

const Snapshot = z.object({
  ...labelled,
  description: z.string(),
  serverId: z.string(),
  image: z.string(),
  status: z.enum(["creating", "available", "error"]),
  sizeGb: z.number(),
});
export type Snapshot = z.infer<typeof Snapshot>;

const Pool = z.object({
  name: z.string(),
  port: z.number().optional(),
  members: z.array(z.object({ serverId: z.string(), port: z.number() })),
});
export type Pool = z.infer<typeof Pool>;

/** The first successful reply to a write, kept for its repeats. */
const Receipt = z.object({ key: z.string(), request: z.string(), at: z.number(), body: z.string() });
export type Receipt = z.infer<typeof Receipt>;

export const State = z.object({
  format: z.number(),
  apiPort: z.number().optional(),
  servers: z.array(Server),
  snapshots: z.array(Snapshot),
  pools: z.array(Pool),
  receipts: z.array(Receipt),
});
export type State = z.infer<typeof State>;

export function emptyState(): State {
  return { format: STATE_FORMAT, servers: [], snapshots: [], pools: [], receipts: [] };
}
