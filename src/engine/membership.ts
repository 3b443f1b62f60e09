import { assertSettled, Journal } from "../context/journal.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import { currentManifest } from "../model/host.ts";
import type { Instance, InstanceState } from "../model/instance.ts";
import { encodeMarks, marksOf } from "../model/labels.ts";
import type { StepOf } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import { markServer, relabel } from "../steps/labels.ts";
import { leave } from "../steps/traffic.ts";
import { returnToService } from "./sequences.ts";

/** Puts a running instance into its load balancer, once it has passed its smoke tests. */
export async function verifyAndJoin(op: Operation, instance: Instance, balancer: string): Promise<void> {
  const state = await (await lockedHost(op, instance)).inspect(op.signal);
  assertSettled(instance, state.record);
  const journal = new Journal(instance, state.record);
  await expectToJoin(op, instance, journal, balancer);
  await returnToService(op, instance, currentManifest(instance, state), balancer);
  await journal.write(op, { joining: undefined });
}

/** Records that the instance belongs in the load balancer, so that the controller finishes what a Creel that dies began. */
export async function expectToJoin(
  op: Operation,
  { server }: Instance,
  journal: Journal,
  balancer: string,
): Promise<void> {
  await journal.write(op, { joining: true, balancers: journal.balancersWith(balancer) });
  if (marksOf(server).traffic) await markServer(op, server, { traffic: null });
}

/** Takes an instance out of a load balancer that it is not to rejoin by itself. */
export async function leaveForGood(
  op: Operation,
  found: InstanceState,
  { balancer, lasting }: StepOf<"leave">,
): Promise<void> {
  const { name, server } = found;
  if (lasting) await relabel(op, found, encodeMarks({ traffic: "out" }));
  if (!server) return;
  const instance = { name, server };
  const { members = [] } = (await need(op.provider, "balancers").get(balancer, op.signal)) ?? {};
  if (members.some(({ serverId }) => serverId === server.id)) await leave(op, instance, balancer);
  if (lasting) return;
  const journal = await Journal.read(op, instance);
  await journal.write(op, { balancers: journal.record.balancers?.filter((each) => each !== balancer) });
}
