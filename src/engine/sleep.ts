import { bestEffort, lockedHost, type Operation, unstoppable } from "../context/operation.ts";
import type { HostState } from "../host/host.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance, Running } from "../model/instance.ts";
import { AWAKE, labelsThroughSleep, type MarkChanges, type Marks, marksOf, newLabels } from "../model/labels.ts";
import type { Gateway } from "../openclaw/gateway.ts";
import type { StepOf } from "../plan/step.ts";
import { SHORTEST_SLEEP } from "../policy/idle.ts";
import { need } from "../providers/capabilities.ts";
import type { Server } from "../providers/provider.ts";
import { deleteServer } from "../steps/delete.ts";
import { markBeforePowerOff, markServer, markSnapshot, sleepSnapshots } from "../steps/labels.ts";
import { pruneSnapshots, takeSnapshot } from "../steps/snapshots.ts";
import { markPaired, readTelegram } from "../steps/telegram.ts";
import { join, membership } from "../steps/traffic.ts";
import { recordSpent } from "../steps/usage.ts";
import { MINUTE, poll, SECOND } from "../support/clock.ts";
import { CreelError, hasCode, messageOf } from "../support/errors.ts";
import { LABEL_VALUE } from "../support/labels.ts";
import { list, timestamp } from "../support/words.ts";
import { returnToService, takeOutOfService } from "./sequences.ts";

/** How long before the agent's own next job it is woken: OpenClaw skips a job that came due while it was down. */
const WAKE_LEAD = { stop: 5 * MINUTE, hibernate: 15 * MINUTE };

/** Puts an instance to sleep without cutting off a turn. If it has work, throws `busy` and leaves it serving. */
export async function sleep(op: Operation, instance: Instance, step: StepOf<"sleep">): Promise<string> {
  const server = instance.server.status === "running" ? await powerOff(op, instance, step) : instance.server;
  if (step.how === "hibernate") await hibernate(op, { ...instance, server });
  const { wakeAt } = marksOf(server);
  return `${step.how === "stop" ? "is asleep" : "is hibernating"}${wakeAt ? ` until ${timestamp(wakeAt)}` : ""}`;
}

async function powerOff(op: Operation, instance: Instance, step: StepOf<"sleep">): Promise<Server> {
  const { provider, clock, signal } = op;
  const host = await lockedHost(op, instance);
  const state = await host.inspect(signal);
  if (state.record.pending) throw busy(instance, "a change is under way on it");
  const { ready } = await host.gateway.readiness(signal);
  // Somebody may have spoken to it since the sleep was decided on, as while its backup was taken.
  const signals = ready && step.idleFor !== undefined ? await host.gateway.signals(signal) : undefined;
  if ((signals?.idleForMs ?? Infinity) < (step.idleFor ?? 0)) throw busy(instance, "it is no longer idle");

  const job = ready ? await host.gateway.nextJobAt(signal) : undefined;
  const jobAt = job === undefined ? undefined : job - WAKE_LEAD[step.how];
  const wakeAt = Math.min(step.timetable?.wakeAt ?? Infinity, jobAt ?? Infinity);
  if (!step.patient && wakeAt < clock.now() + SHORTEST_SLEEP)
    throw busy(instance, `it is due to wake at ${timestamp(wakeAt)}`);

  // The labels come first, so that an instance caught half asleep by a crash is known for what it is, and is woken.
  const balancer = await membership(op, instance);
  const marks: MarkChanges = {
    asleep: clock.now(),
    wakeAt: Number.isFinite(wakeAt) ? wakeAt : null,
    timetable: step.timetable ? { digest: step.timetable.digest, jobAt } : null,
  };
  let server = await markBeforePowerOff(op, instance, state, marks);
  let spent: Marks["spent"];
  try {
    await takeOutOfService(op, instance, balancer, async () => {
      if (ready) spent = await suspend(op, instance, host.gateway, step.patient);
      return undefined;
    });
  } catch (error) {
    // If it cannot be put back it keeps its labels, and the next command wakes it.
    await resume(unstoppable(op), { ...instance, server }, balancer).catch(() => {});
    throw error;
  }
  if (spent) server = await markServer(op, server, { spent });
  server = await handOverTelegram(op, { ...instance, server }, state, { wasReady: ready, balancer });
  op.report("step", instance.name, "powering off");
  await op.connections.close(server);
  return need(provider, "power").stop(server, signal);
}

/**
 * Leaves the controller what it needs to hear Telegram for the sleeper. A suspended gateway still takes messages from
 * Telegram, where no controller can see them any more, so one that owes an answer goes back into service.
 */
async function handOverTelegram(
  op: Operation,
  instance: Instance,
  state: HostState,
  { wasReady, balancer }: { wasReady: boolean; balancer: string | undefined },
): Promise<Server> {
  const telegram = await readTelegram(op, instance, state.secrets).catch((error: unknown) => {
    op.signal.throwIfAborted();
    if (hasCode(error, "host_unreachable")) throw error;
    op.report(
      "warning",
      instance.name,
      `If it is on Telegram, anyone's private message may wake it. ${messageOf(error)}`,
    );
  });
  if (!telegram) return instance.server;
  if (!wasReady || !telegram.owesAnswer) return markPaired(op, instance, telegram.paired);
  await returnToService(op, instance, currentManifest(instance, state), balancer);
  await markServer(op, instance.server, AWAKE);
  throw busy(instance, "a message came as it fell asleep");
}

/** Whether the agent's own next job would have it woken again almost at once. */
export async function isNeededSoon(op: Operation, instance: Running, how: StepOf<"sleep">["how"]): Promise<boolean> {
  const job = instance.readiness.ready
    ? await (await lockedHost(op, instance)).gateway.nextJobAt(op.signal)
    : undefined;
  return job !== undefined && job - WAKE_LEAD[how] < op.clock.now() + SHORTEST_SLEEP;
}

async function resume(op: Operation, instance: Instance, balancer: string | undefined): Promise<void> {
  const { ready } = await (await lockedHost(op, instance)).gateway.readiness(op.signal);
  if (!ready) return;
  await join(op, instance, balancer);
  await markServer(op, instance.server, AWAKE);
}

/**
 * OpenClaw grants this only while it is idle, and refuses new work from then on, so nothing slips in between.
 * Gives its model usage, if it had to wait for a turn.
 */
async function suspend(op: Operation, instance: Instance, gateway: Gateway, patient: boolean): Promise<Marks["spent"]> {
  const { clock, signal } = op;
  op.report("step", instance.name, "waiting for it to be idle");
  let blockers: string[] = [];
  let spent: Marks["spent"];
  const timeout = patient ? instance.pool.deploy.drainTimeout : 0;
  const suspended = await poll({ clock, signal, every: SECOND, timeout }, async () => {
    // The turn that it waits for is still spending, and a suspended gateway tells nothing.
    if (blockers.length > 0) spent = (await recordSpent(op, instance)) ?? spent;
    const suspension = await gateway.suspend(`creel-${op.id}`, signal);
    if (!suspension.ready) blockers = suspension.blockers;
    return suspension.ready;
  });
  if (!suspended) throw busy(instance, `it has ${list(blockers)}`);
  return spent;
}

async function hibernate(op: Operation, instance: Instance): Promise<void> {
  const { name, server } = instance;
  const request = {
    kind: "hibernate",
    reason: "to hold it while it sleeps",
    labels: { ...labelsThroughSleep(server), ...(LABEL_VALUE.test(server.plan) && newLabels({ plan: server.plan })) },
  } as const;
  const snapshot = await takeSnapshot(op, instance, request);

  // The snapshot is about to be the only copy, so both it and the disk it was taken from are looked at afresh.
  const copies = await sleepSnapshots(op, name);
  const listed = copies.some(({ id }) => id === snapshot.id);
  const now = (await op.provider.servers(op.signal)).find(({ id }) => id === server.id);
  if (!listed || now?.status !== "stopped" || marksOf(now).asleep !== marksOf(server).asleep) {
    await markSnapshot(op, snapshot, AWAKE);
    const why = listed ? "it was woken meanwhile" : `the provider does not list snapshot ${snapshot.id} as usable`;
    throw new CreelError("hibernate_failed", `${name} keeps its server, because ${why}.`, { hint: "Try again later." });
  }
  // One that an interrupted attempt took would stand for the instance too, and so never expire.
  for (const earlier of copies.filter(({ createdAt }) => createdAt < snapshot.createdAt))
    await markSnapshot(op, earlier, AWAKE);
  await deleteServer(op, name, server);
  await bestEffort(op, name, "prune old snapshots", () =>
    pruneSnapshots(op, [name], { kinds: ["hibernate"], keep: 1, inUse: [] }),
  );
}

function busy({ name }: Instance, why: string): CreelError {
  return new CreelError("busy", `${name} stays awake, because ${why}.`, { hint: "Try again later." });
}
