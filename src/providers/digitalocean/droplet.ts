import { GATEWAY_PORT } from "../../openclaw/gateway.ts";
import { MINUTE } from "../../support/clock.ts";
import type { Server } from "../provider.ts";
import { LONGEST_ACTION } from "../writes.ts";
import type { Account } from "./account.ts";
import { act, isRunning, latestActions, type Subject } from "./actions.ts";
import { notInTime } from "./errors.ts";
import type { Droplet } from "./owned.ts";

/** The boot key in a droplet's user-data, which cannot be replaced. Only this adapter sees the label. */
export const FIRST_KEY = "creel-first-key";

/** After this long, a new droplet's history is read to see whether its build has failed. */
const USUAL_BUILD = 2 * MINUTE;

export const subjectOf = ({ id, name }: Droplet): Subject => ({ kind: "droplets", id, name });

const addressOf = ({ networks }: Droplet, wanted: "public" | "private") =>
  networks.v4.find(({ type }) => type === wanted)?.ip_address;

const isBuilding = (droplet: Droplet) =>
  droplet.status === "new" || (droplet.status === "active" && addressOf(droplet, "public") === undefined);

const isIdle = (droplet: Droplet) => !droplet.locked && !isBuilding(droplet);

async function statusOf(account: Account, droplet: Droplet, signal: AbortSignal): Promise<Server["status"]> {
  const { status, locked, created_at } = droplet;
  const history = () => latestActions(account, subjectOf(droplet), signal);
  if (isBuilding(droplet)) {
    if (account.clock.now() < created_at + USUAL_BUILD) return "building";
    return (await history()).some((action) => action.status === "errored") ? "failed" : "building";
  }
  if (status === "off") return locked ? "busy" : "stopped";
  if (status !== "active") return "busy";
  // A droplet serves while its snapshot is taken. It stays `active` through other actions too, and does not.
  const running = locked ? (await history()).filter(isRunning) : [];
  return running.every(({ type }) => type === "snapshot") ? "running" : "busy";
}

export async function toServer(account: Account, droplet: Droplet, signal: AbortSignal): Promise<Server> {
  const { [FIRST_KEY]: _firstKey, ...labels } = droplet.set.labels;
  const address = addressOf(droplet, "public");
  return {
    id: String(droplet.id),
    name: droplet.name,
    status: await statusOf(account, droplet, signal),
    plan: droplet.size_slug,
    region: droplet.region.slug,
    labels,
    createdAt: droplet.created_at,
    ssh: address ? { address, port: 22, user: "root", privilege: "root", gatewayPort: GATEWAY_PORT } : undefined,
    privateAddress: addressOf(droplet, "private"),
  };
}

/** Waits until no action runs on the droplet, or its build has failed. Undefined if it is gone. */
export async function settle(
  account: Account,
  { id, name }: { id: string | number; name: string },
  signal: AbortSignal,
): Promise<Droplet | undefined> {
  const { droplets, clock } = account;
  for (const deadline = clock.now() + LONGEST_ACTION; clock.now() < deadline; ) {
    const droplet = await droplets.until(id, isIdle, { signal, timeout: USUAL_BUILD });
    if (!droplet || isIdle(droplet) || (await statusOf(account, droplet, signal)) === "failed") return droplet;
  }
  throw notInTime(`finish its work on ${name}`);
}

/** Gives `work` the droplet to itself, settled, freshly read and known to be ours. */
export function withDroplet<T>(
  account: Account,
  server: Server,
  signal: AbortSignal,
  work: (droplet: Droplet) => Promise<T>,
): Promise<T> {
  return account.writes.inTurn(`droplets/${server.id}`, signal, async () =>
    work((await settle(account, server, signal)) ?? account.droplets.gone(server.name)),
  );
}

/** Runs one of a droplet's actions, and gives the droplet after it. */
export async function command(
  account: Account,
  droplet: Droplet,
  body: Parameters<typeof act>[2],
  signal: AbortSignal,
): Promise<Droplet> {
  await act(account, subjectOf(droplet), body, signal);
  return (await settle(account, droplet, signal)) ?? account.droplets.gone(droplet.name);
}
