import { z } from "zod";
import { CreelError, messageOf } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";
import { timestamp } from "../../support/words.ts";

const LONGEST_MESSAGE = 2000;

const name = z.string().regex(/^[\w.-]{1,100}$/, "Expected a name of letters, digits and hyphens");
const release = z.string().regex(/^[0-9a-f]{1,64}$/i, "Expected a release's id, or the start of one");

const scale = z.object({ action: z.literal("scale"), pool: name, count: z.int().min(0) });
const rollback = z.object({ action: z.literal("rollback"), pool: name, release: release.optional() });
const onInstance = z.object({ action: z.enum(["snapshot", "sleep", "wake"]), instance: name });

const why = {
  // On one line, because whoever approves reads it beside what Creel itself says.
  reason: z
    .string()
    .max(500)
    .overwrite((text) =>
      redact(text)
        .replace(/[\s\p{Cc}\p{Bidi_Control}]+/gu, " ")
        .trim(),
    )
    .min(1, "Say why"),
  dryRun: z.boolean().optional(),
  conversation: z.string().min(1).max(500).optional(),
};

/** The body of `POST /v1/tasks`. */
export const requestSchema = z.discriminatedUnion("action", [
  scale.extend(why).strict(),
  rollback.extend(why).strict(),
  onInstance.extend(why).strict(),
]);
export type TaskRequest = z.infer<typeof requestSchema>;

/** A request with every name spelt out, so that it means the same after an approval or a restart. */
const orderSchema = z.discriminatedUnion("action", [
  scale,
  rollback.extend({ from: release.optional() }),
  onInstance.extend({ pool: name }),
]);
export type Order = z.infer<typeof orderSchema>;

const askerSchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("instance"), name: z.string(), pool: z.string() }),
  z.object({ kind: z.literal("token"), name: z.string() }),
  z.object({ kind: z.literal("operator"), name: z.string() }),
]);
export type Asker = z.infer<typeof askerSchema>;

const resultSchema = z.object({ message: z.string(), code: z.string().optional(), hint: z.string().optional() });
export type Result = z.infer<typeof resultSchema>;

export const taskSchema = z.object({
  id: z.string(),
  asker: askerSchema,
  order: orderSchema,
  /** What a repeat of the request has in common with it. */
  gist: z.string(),
  reason: z.string(),
  conversation: z.string().optional(),
  state: z.enum(["waiting-for-approval", "running", "done", "failed", "denied", "lapsed", "cancelled"]),
  createdAt: z.number(),
  /** When it lapses, unless it is approved. */
  expiresAt: z.number().optional(),
  approvedBy: z.string().optional(),
  /** Asks the leader to stop it. */
  cancelledBy: z.string().optional(),
  end: z.object({ at: z.number(), event: z.number(), result: resultSchema }).optional(),
});
export type Task = z.infer<typeof taskSchema>;

export interface Ending {
  state: Exclude<Task["state"], "waiting-for-approval" | "running">;
  result: Result;
}

export function targetOf(order: { instance: string } | { pool: string }): string {
  return "instance" in order ? order.instance : order.pool;
}

export function summaryOf(order: Order | TaskRequest): string {
  if (order.action === "scale") return `scale pool ${order.pool} to ${order.count}`;
  if (order.action === "rollback") return `roll pool ${order.pool} back${order.release ? ` to ${order.release}` : ""}`;
  return order.action === "sleep" ? `put ${order.instance} to sleep` : `${order.action} ${order.instance}`;
}

export function resultOf(error: unknown): Result {
  const message = redact(messageOf(error)).slice(0, LONGEST_MESSAGE);
  return error instanceof CreelError
    ? { message, code: error.code, hint: error.hint }
    : { message, code: "unexpected" };
}

export function isFrom({ asker }: Task, { kind, name }: Asker): boolean {
  return asker.kind === kind && asker.name === name;
}

/** A task as the API and `--json` show it. */
export function viewTask(task: Task) {
  const { id, order, state, reason, conversation, approvedBy, expiresAt, end } = task;
  return {
    id,
    ...order,
    target: targetOf(order),
    summary: summaryOf(order),
    state,
    caller: task.asker.name,
    reason,
    conversation,
    createdAt: timestamp(task.createdAt),
    expiresAt: state === "waiting-for-approval" && expiresAt !== undefined ? timestamp(expiresAt) : undefined,
    approvedBy,
    endedAt: end && timestamp(end.at),
    result: end?.result,
  };
}
