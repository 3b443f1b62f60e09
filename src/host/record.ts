import { z } from "zod";

export const RECORD_FORMAT = 1;

/** Written before a host changes and cleared when the change is settled, so that any machine can finish or undo it. */
const pendingSchema = z.object({
  /** The id that every host in one rollout, restart or rotation shares. */
  operation: z.string(),
  startedAt: z.number(),
  /** The release to go back to. A host that never had one has nothing to undo. */
  from: z.string().optional(),
  to: z.string(),
  /** When the pool took up that release or, for a rotation, the time that its commit writes to labels and records. */
  since: z.number().optional(),
  /** The pool's release before that one, which this host may have slept through. */
  previous: z.object({ release: z.string(), at: z.number() }).optional(),
  /** The checks that were failing before the change. It is written last, so without it nothing was switched. */
  alreadyFailing: z.array(z.string()).optional(),
  /** The snapshot taken just before, or the backup that was taken in its place. */
  snapshot: z.object({ id: z.string(), takenAt: z.number(), backup: z.boolean().optional() }).optional(),
  /** The state archive on the host, taken while drained, before a change of OpenClaw version. */
  archive: z.string().optional(),
  /** The load balancer to rejoin. */
  balancer: z.string().optional(),
  /** Set for a rotation, which keeps the values that it replaces in the secrets file. */
  rotation: z.boolean().optional(),
  /** Set on the host that a move takes the agent from. It may be undone only while the move is not committed. */
  move: z.boolean().optional(),
  /** Set when the running gateway may not match the disk, so that only a restart is known to settle it. */
  restart: z.boolean().optional(),
});
export type Pending = z.infer<typeof pendingSchema>;

/** What a host remembers about itself, in `record.json`. */
export const recordSchema = z.object({
  format: z.number(),
  /** Whose host this is. A machine that is only listed in fleet.yaml has no provider label to say so. */
  fleet: z.string().optional(),
  instance: z.string().optional(),
  /** When this disk got its first release. */
  installedAt: z.number().optional(),
  /** The last release that passed its smoke tests here. `at` is when its pool took it up, which orders releases. */
  verified: z.object({ release: z.string(), operation: z.string(), at: z.number() }).optional(),
  /** The pool's previous release, and then the others that were verified here, newest first. */
  earlier: z.array(z.string()),
  /** When the pool took up the first of those. */
  earlierAt: z.number().optional(),
  pending: pendingSchema.optional(),
  /** When the state was last archived under each OpenClaw version, which is what a downgrade goes back to. */
  archived: z.record(z.string(), z.number()).optional(),
  /** When the secrets on this disk were last rotated. */
  rotatedAt: z.number().optional(),
  /** Set while it is outside its load balancer only because it has yet to be brought into service. */
  joining: z.boolean().optional(),
  /** Set while the state here is a copy of an agent that lives elsewhere. The gateway then starts no channel or job. */
  isolated: z.literal(true).optional(),
  /** On a listed host that a move has left: the new host's key. Writing this commits the move. */
  movedTo: z.string().optional(),
  /** The load balancers that it has joined and not left for good, so that it can leave one that `fleet.yaml` drops. */
  balancers: z.array(z.string()).optional(),
});
export type HostRecord = z.infer<typeof recordSchema>;

export const EMPTY_RECORD: HostRecord = { format: RECORD_FORMAT, earlier: [] };
