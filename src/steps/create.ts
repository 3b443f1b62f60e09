import { LONGEST_NAME } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { generateKeyPair, keyToLabel } from "../host/keys.ts";
import { type Instance, identify } from "../model/instance.ts";
import { labelsThroughSleep, newLabels } from "../model/labels.ts";
import { bySeniority, listingOf, NOTHING_LISTED } from "../model/observation.ts";
import { labelsOfRotation, newestRotation } from "../model/secrets.ts";
import { choicesOf, placement, rulesOutChoice } from "../plan/placement.ts";
import { stockedFirst } from "../plan/stock.ts";
import { mayExpire } from "../policy/retention.ts";
import { need } from "../providers/capabilities.ts";
import { ownership } from "../providers/labels.ts";
import type { Labels, Server, ServerSpec, Snapshot } from "../providers/provider.ts";
import { everyBootPart, userDataOf } from "../release/user-data.ts";
import { MINUTE, poll, SECOND } from "../support/clock.ts";
import { CreelError, hasCode, messageOf } from "../support/errors.ts";
import { firstBootKeys } from "./keys.ts";
import { markServer, markSnapshot, sleepSnapshots } from "./labels.ts";

/**
 * Makes an instance's server: from the snapshot that it sleeps in, if there is one, and otherwise empty.
 * `secretsAsOf` is the newest rotation of its pool that the caller knows of.
 */
export async function createServer(op: Operation, pool: Pool, name: string, secretsAsOf: number): Promise<Server> {
  const { provider, signal } = op;
  const lifecycle = need(provider, "lifecycle");
  const isNamesake = (server: Server) => identify(server).name === name;
  if ((await provider.servers(signal)).some(isNamesake)) throw overtaken(name);

  const [snapshot] = (await sleepSnapshots(op, name)).sort((a, b) => b.createdAt - a.createdAt);
  if (!snapshot) await spareLastCopy(op, name);
  const labels = {
    ...newLabels({ origin: op.clock.now() }),
    ...(snapshot && labelsThroughSleep(snapshot)),
    ...newLabels({ pool: pool.name, instance: name }),
  };
  const server = await firstWithRoom(op, pool, await specOf(op, pool, { name, snapshot, labels }));

  // Another Creel that shares no store with this one may have done the same. Both then agree on which server stays.
  // A list that lags has every earlier order once it has this one.
  const listed = await poll({ clock: op.clock, signal, every: SECOND, timeout: MINUTE }, async () => {
    const servers = await provider.servers(signal);
    return servers.some(({ id }) => id === server.id) && servers;
  });
  const [senior] = listed?.filter(isNamesake).sort(bySeniority) ?? [];
  if (!senior || senior.id === server.id) return tellOfRotation(op, pool, server, listed ?? [], secretsAsOf);
  await lifecycle.delete(server, signal);
  throw overtaken(name);
}

/** A rotation cannot label a server that is still on order, which would then get the values that were replaced. */
async function tellOfRotation(op: Operation, pool: Pool, server: Server, servers: Server[], known: number) {
  const { instances } = listingOf({ ...NOTHING_LISTED, servers }, (name) => name === pool.name);
  const own = instances.find((instance) => instance.server?.id === server.id);
  const rotation = newestRotation(instances);
  if (!own || !rotation || rotation.at <= Math.max(known, own.marks.rotatedAt ?? 0)) return server;
  return markServer(op, server, {}, labelsOfRotation(own, pool, rotation));
}

/** Makes the empty server that an instance is to move to. A provider may want names unique, so two names take turns. */
export async function createReplacement(op: Operation, { name, pool, server }: Instance): Promise<Server> {
  const labels = {
    ...labelsThroughSleep(server),
    ...newLabels({ pool: pool.name, instance: name, replaces: server.id }),
  };
  const other = server.name === name ? `${name.slice(0, LONGEST_NAME - 5)}-${op.id.slice(0, 4)}` : name;
  return firstWithRoom(op, pool, await specOf(op, pool, { name: other, like: name, labels }), name);
}

export async function createPreviewServer(op: Operation, pool: Pool, order: Order): Promise<Server> {
  return firstWithRoom(op, pool, await specOf(op, pool, order));
}

/** The instance starts empty, and snapshots of that disk would soon push out those of the memory that it had. */
async function spareLastCopy(op: Operation, instance: string): Promise<void> {
  const [newest] = ((await op.provider.snapshots?.list(op.signal)) ?? [])
    .filter((snapshot) => identify(snapshot).name === instance && snapshot.status === "available")
    .sort((a, b) => b.createdAt - a.createdAt);
  if (newest && mayExpire(newest)) await markSnapshot(op, newest, { kind: "final" });
}

interface Order {
  name: string;
  /** The instance whose user-data it gets, if that has another name. */
  like?: string;
  snapshot?: Snapshot | undefined;
  labels: Labels;
}

async function specOf(op: Operation, pool: Pool, { name, like = name, snapshot, labels }: Order) {
  const bootKey = generateKeyPair();
  const userData = await userDataOf(op.config, pool, like);
  return {
    name,
    source: snapshot ? { snapshot } : { image: pool.image },
    labels: { ...ownership(op.config.name), ...labels, ...newLabels({ bootKey: keyToLabel(bootKey.publicKey) }) },
    balancer: pool.loadBalancer?.name,
    ...(await firstBootKeys(op)),
    bootKey,
    userData: snapshot ? everyBootPart(userData) : userData,
  };
}

async function firstWithRoom(
  op: Operation,
  pool: Pool,
  spec: Omit<ServerSpec, "plan" | "region">,
  name = spec.name,
): Promise<Server> {
  const lifecycle = need(op.provider, "lifecycle");
  const sleeper = "snapshot" in spec.source ? spec.source.snapshot : undefined;
  const refusals: { choice: string; error: unknown }[] = [];
  const choices = choicesOf(placement(pool, lifecycle.defaults, sleeper));
  for (const { plan, region } of stockedFirst(await lifecycle.stock?.(op.signal), choices)) {
    op.report("step", name, `creating a ${plan} server in ${region}`);
    try {
      return await lifecycle.create({ ...spec, plan, region }, op.signal);
    } catch (error) {
      if (!rulesOutChoice(error)) throw error;
      refusals.push({ choice: `${plan} in ${region}`, error });
    }
  }
  if (!refusals.some(({ error }) => hasCode(error, "no_capacity"))) throw refusals[0]?.error;
  const reasons = refusals.map(({ choice, error }) => `  ${choice}: ${messageOf(error)}`);
  throw new CreelError("no_capacity", [`The provider has no room for ${name}.`, ...reasons].join("\n"), {
    hint: `Try again later, or list more fallbacks under pools.${pool.name}.region or .plan.`,
  });
}

function overtaken(name: string): CreelError {
  return new CreelError("locked", `Another Creel is creating ${name}.`, {
    hint: "Wait for it to finish. If it has died, run `creel up`.",
  });
}
