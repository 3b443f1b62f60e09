import { z } from "zod";
import { reach } from "../access/access.ts";
import { lockedHost, type Operation, recorded } from "../context/operation.ts";
import type { Host } from "../host/host.ts";
import { sh } from "../host/shell.ts";
import type { Placed } from "../model/instance.ts";
import { assertRunning, declared } from "../model/select.ts";
import { changeInstance } from "../operations/one-instance.ts";
import { agreed, type Step } from "../plan/step.ts";
import { usageError } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { assertTakesLogins, commandFailed, openclaw, runChecked } from "./command-line.ts";

/** A stranger who has written to the agent, and was given a code. */
export interface PairingRequest {
  channel: string;
  account: string;
  code: string;
  sender: string;
  /** What the sender calls themselves, which proves nothing. */
  name: string | undefined;
  createdAt: string;
}

export interface Approval extends Pick<PairingRequest, "channel" | "account" | "sender"> {
  instance: string;
  owner: boolean;
}

/** A request with the ids that the gateway and the list of owners know it by. */
interface Pending {
  request: PairingRequest;
  requestId: string;
  senderKey: string;
}

type Target = { instance: Placed; host: Host };

const listedSchema = z.object({
  requests: z.array(
    z.object({
      requestId: z.string(),
      channel: z.string(),
      accountId: z.string(),
      senderId: z.string(),
      createdAt: z.string(),
    }),
  ),
});

const codesSchema = z.object({
  requests: z.array(
    z.object({
      id: z.string(),
      code: z.string(),
      createdAt: z.string(),
      meta: z.record(z.string(), z.string()).optional(),
    }),
  ),
});

export async function pairingRequests(op: Operation, word: string): Promise<PairingRequest[]> {
  return (await pendingOn(op, await reach(op, word))).map(({ request }) => request);
}

/** Lets the sender of a code talk to the agent, and nothing more. */
export async function approveSender(op: Operation, word: string, code: string, notify: boolean): Promise<Approval> {
  const target = await reach(op, word);
  return approve(op, target, await findCode(op, target, code), notify);
}

/** Also makes the sender an owner. The gateway reads its owners only as it starts, so this restarts it. */
export async function approveOwner(op: Operation, word: string, code: string, notify: boolean): Promise<Approval> {
  // An empty spec only locks and recovers the instance, so that the code is not used up while a restart cannot follow.
  const { instance: observed } = await changeInstance(op, agreed, word, () => ({}));
  assertRunning(observed);
  const instance = declared(op, observed);
  assertTakesLogins(instance, observed.host);
  const target = { instance, host: await lockedHost(op, instance) };
  const pending = await findCode(op, target, code);
  const { channel } = pending.request;
  const owner = pending.senderKey.startsWith(`${channel}:`) ? pending.senderKey : `${channel}:${pending.senderKey}`;

  return recorded(op, { action: "add-owner", target: instance.name, reason: owner }, async () => {
    // The owner is saved first, because approving uses the code up and the command could not be run again.
    const command = sh`node "$CREEL_HOME/current/launcher/add-owner.ts" ${owner}`.text;
    await runChecked(op, target, { doing: "save its owner", command });
    const approval = await approve(op, target, pending, notify);
    const restart: Step = { action: "restart", target: instance.name, reason: "it has a new owner" };
    await changeInstance(op, agreed, instance.name, () => ({ tasks: [restart] }));
    return { ...approval, owner: true };
  });
}

async function approve(op: Operation, { instance, host }: Target, pending: Pending, notify: boolean) {
  const { channel, account, sender } = pending.request;
  // Unlike OpenClaw's command line, the gateway does not make the first approved sender the owner.
  const params = { channel, accountId: account, requestId: pending.requestId, notify };
  await recorded(op, { action: "approve-sender", target: instance.name, reason: `${channel}:${sender}` }, () =>
    host.gateway.rpc(op.signal, (call) => call("channels.pairing.approve", params, z.unknown())),
  );
  return { instance: instance.name, channel, account, sender, owner: false };
}

async function findCode(op: Operation, target: Target, code: string): Promise<Pending> {
  const found = (await pendingOn(op, target)).find(({ request }) => request.code === code.trim().toUpperCase());
  if (found) return found;
  const { name } = target.instance;
  throw usageError(
    "unknown_code",
    `No pairing request on ${name} has the code ${JSON.stringify(code)}.`,
    `A code lasts an hour. \`creel channel approve ${name}\` lists those that wait.`,
  );
}

/** The gateway lists the requests of every channel but hides their codes, which the command line shows. */
async function pendingOn(op: Operation, target: Target): Promise<Pending[]> {
  const listed = await target.host.gateway.rpc(op.signal, (call) => call("channels.pairing.list", {}, listedSchema));
  const pending: Pending[] = [];
  for (const [channel, requests] of Map.groupBy(listed.requests, ({ channel }) => channel)) {
    const codes = await codesOf(op, target, channel);
    for (const { requestId, accountId: account, senderId: sender, createdAt } of requests) {
      const found = codes.find((each) => each.createdAt === createdAt && (each.meta?.senderId ?? each.id) === sender);
      if (!found) continue;
      const { code, id, meta } = found;
      const name = meta?.username ?? meta?.name ?? meta?.firstName;
      pending.push({ request: { channel, account, code, sender, name, createdAt }, requestId, senderKey: id });
    }
  }
  return pending;
}

async function codesOf(op: Operation, target: Target, channel: string) {
  const command = openclaw("pairing", "list", `--channel=${channel}`, "--json");
  const output = await runChecked(op, target, { doing: "list its pairing requests", command });
  const parsed = codesSchema.safeParse(parseJson(output.slice(output.search(/^\{/m))));
  if (parsed.success) return parsed.data.requests;
  throw commandFailed(`${target.instance.name} gave no list of pairing requests.`, output);
}
