import type { Gateway } from "../openclaw/gateway.ts";
import { SHORTEST_SLEEP } from "../policy/idle.ts";
import { need } from "../providers/capabilities.ts";
import { Label } from "../providers/labels.ts";
import type { Server } from "../providers/provider.ts";
import { hostOf, type Operation, tidying, unstoppable } from "../rollout/operation.ts";
import { pruneSnapshots, takeSnapshot } from "../rollout/snapshots.ts";
import { join, leave, membership } from "../rollout/traffic.ts";
import type { Instance, Placed } from "../rollout/world.ts";
import { MINUTE, poll, SECOND } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { LABEL_VALUE } from "../support/labels.ts";
import { list, timestamp } from "../support/words.ts";
import type { ChangeOf } from "./change.ts";
import { sleepSnapshots } from "./create.ts";
import { adoptionLabel, type Observed, type Running, tokenLabel } from "./observation.ts";
import { deleteServer } from "./remove.ts";

/** How long before the agent's own next job it is woken: OpenClaw skips a job that came due while it was down. */
const WAKE_LEAD = { stop: 5 * MINUTE, hibernate: 15 * MINUTE };

export const AWAKE = { [Label.asleep]: null, [Label.wakeAt]: null, [Label.release]: null, [Label.token]: null };

/** Puts an instance to sleep without cutting off a turn. If it has work, throws `busy` and leaves it serving. */
export async function sleep(op: Operation, instance: Instance, change: ChangeOf<"sleep">): Promise<string> {
  await op.claims.name(instance.name);
  const server = instance.server.status === "running" ? await powerOff(op, instance, change) : instance.server;
  if (change.how === "hibernate") await hibernate(op, { ...instance, server });
  const wakeAt = server.labels[Label.wakeAt];
  return `${change.how === "stop" ? "is asleep" : "is hibernating"}${wakeAt ? ` until ${timestamp(Number(wakeAt))}` : ""}`;
}

async function powerOff(op: Operation, instance: Instance, change: ChangeOf<"sleep">): Promise<Server> {
  const { provider, clock, signal } = op;
  const lifecycle = need(provider, "lifecycle");
  const host = await hostOf(op, instance);
  const state = await host.inspect(signal);
  const { record } = state;
  if (record.pending) throw busy(instance, "a change is under way on it");
  const { ready } = await host.gateway.readiness(signal);

  const job = ready ? await host.gateway.nextJobAt(signal) : undefined;
  const wakeAt = Math.min(change.wakeAt ?? Infinity, job === undefined ? Infinity : job - WAKE_LEAD[change.how]);
  if (!change.patient && wakeAt < clock.now() + SHORTEST_SLEEP)
    throw busy(instance, `it is due to wake at ${timestamp(wakeAt)}`);

  // The labels come first, so that an instance caught half asleep by a crash is known for what it is, and is woken.
  const marks = {
    [Label.asleep]: String(clock.now()),
    [Label.wakeAt]: Number.isFinite(wakeAt) ? String(wakeAt) : null,
    [Label.release]: record.verified ? adoptionLabel(record.verified) : null,
    [Label.token]: tokenLabel(state) ?? null,
  };
  const balancer = await membership(op, instance);
  const server = await lifecycle.label(instance.server, marks, signal);
  try {
    await leave(op, instance, balancer);
    if (ready) await suspend(op, instance, host.gateway, change.patient);
  } catch (error) {
    // If it cannot be put back it keeps its labels, and the next command wakes it.
    await resume(unstoppable(op), { ...instance, server }, balancer).catch(() => {});
    throw error;
  }
  op.report("step", instance.name, "powering off");
  await host.service.stop(signal);
  await op.connections.close(server);
  return need(provider, "power").stop(server, signal);
}

/** Whether the agent's own next job would have it woken again almost at once. */
export async function isNeededSoon(op: Operation, instance: Running, how: ChangeOf<"sleep">["how"]): Promise<boolean> {
  const job = instance.readiness.ready ? await (await hostOf(op, instance)).gateway.nextJobAt(op.signal) : undefined;
  return job !== undefined && job - WAKE_LEAD[how] < op.clock.now() + SHORTEST_SLEEP;
}

async function resume(op: Operation, instance: Instance, balancer: string | undefined): Promise<void> {
  const { ready } = await (await hostOf(op, instance)).gateway.readiness(op.signal);
  if (!ready) return;
  await join(op, instance, balancer);
  await need(op.provider, "lifecycle").label(instance.server, AWAKE, op.signal);
}

/** OpenClaw grants this only while it is idle, and refuses new work from then on, so nothing slips in between. */
async function suspend(op: Operation, instance: Instance, gateway: Gateway, patient: boolean): Promise<void> {
  const { clock, signal } = op;
  op.report("step", instance.name, "waiting for it to be idle");
  let blockers: string[] = [];
  const timeout = patient ? instance.pool.deploy.drainTimeout : 0;
  const suspended = await poll({ clock, signal, every: SECOND, timeout }, async () => {
    const suspension = await gateway.suspend(`creel-${op.id}`, signal);
    if (!suspension.ready) blockers = suspension.blockers;
    return suspension.ready;
  });
  if (!suspended) throw busy(instance, `it has ${list(blockers)}`);
}

async function hibernate(op: Operation, instance: Instance): Promise<void> {
  const { name, server } = instance;
  const marks = Object.entries(server.labels).filter(([key]) => key in AWAKE);
  const request = {
    kind: "hibernate",
    reason: "to hold it while it sleeps",
    labels: { ...Object.fromEntries(marks), ...(LABEL_VALUE.test(server.plan) && { [Label.plan]: server.plan }) },
  } as const;
  const snapshot = await takeSnapshot(op, instance, request);

  // The snapshot is about to be the only copy, so both it and the disk it was taken from are looked at afresh.
  const listed = (await sleepSnapshots(op, name)).some(({ id }) => id === snapshot.id);
  const now = (await op.provider.servers(op.signal)).find(({ id }) => id === server.id);
  if (!listed || now?.status !== "stopped" || now.labels[Label.asleep] !== server.labels[Label.asleep]) {
    await need(op.provider, "snapshots").label(snapshot, AWAKE, op.signal);
    const why = listed ? "it was woken meanwhile" : `the provider does not list snapshot ${snapshot.id} as usable`;
    throw new CreelError("hibernate_failed", `${name} keeps its server, because ${why}.`, { hint: "Try again later." });
  }
  await deleteServer(op, name, server);
  await tidying(op, name, "prune old snapshots", () =>
    pruneSnapshots(op, [name], { kinds: ["hibernate"], keep: 1, inUse: [] }),
  );
}

/**
 * Takes marks of sleep off. A snapshot goes first: one that is still marked would be taken for the instance if the
 * server were ever lost.
 */
export async function unmark(op: Operation, { name, server }: Placed, marks: Record<string, null>): Promise<void> {
  if (!Object.keys(marks).some((key) => key in server.labels)) return;
  for (const snapshot of await sleepSnapshots(op, name)) {
    await need(op.provider, "snapshots").label(snapshot, AWAKE, op.signal);
  }
  await need(op.provider, "lifecycle").label(server, marks, op.signal);
}

/** Changes the labels of an instance's server or, while it has none, of the snapshot that stands for it. */
export async function relabel(
  op: Operation,
  instance: Observed,
  changes: Record<string, string | null>,
): Promise<void> {
  if (instance.state === "hibernated")
    await need(op.provider, "snapshots").label(instance.snapshot, changes, op.signal);
  else await need(op.provider, "lifecycle").label(instance.server, changes, op.signal);
}

function busy({ name }: Instance, why: string): CreelError {
  return new CreelError("busy", `${name} stays awake, because ${why}.`, { hint: "Try again later." });
}
