// Firewalls, load balancers and keys take no tags, so their names say whose they are.
import { poll, SECOND } from "../../../support/clock.ts";
import { sha256 } from "../../../support/hash.ts";
import { LIST_LAG } from "../../inventory.ts";
import type { SharedChange } from "../../provider.ts";
import type { Step } from "../../shared-steps.ts";
import type { Account } from "../account.ts";
import { actionFailed, notInTime } from "../errors.ts";
import type { Wire } from "../wire.ts";

type Built = "firewalls" | "load_balancers";

/** The digest covers the fleet and the name, so no other fleet's name matches, and no person's by chance. */
export function ownedName(fleet: string, name: string): string {
  return `${fleet}-${name}-creel-${sha256(`${fleet}\0${name}`).slice(0, 8)}`;
}

/** The name that `ownedName` was given. Undefined for what is not the fleet's. */
export function plainName(fleet: string, owned: string): string | undefined {
  const name = owned.slice(fleet.length + 1, -"-creel-01234567".length);
  return ownedName(fleet, name) === owned ? name : undefined;
}

/** Oldest first. Two processes may each have made one of a name, and all then agree on the first. */
export async function listOwned<K extends Built>({ api, fleet }: Account, kind: K, signal: AbortSignal, fresh = false) {
  const all: Wire<Built>[] = await api.list(kind, {}, signal, { fresh });
  const own = all.filter(({ name }) => plainName(fleet, name) !== undefined);
  return own.sort((a, b) => a.created_at - b.created_at || a.id.localeCompare(b.id)) as Wire<K>[];
}

/** Creates it once, even when a reply is lost, and waits until it works and is listed. */
export async function createOwned(account: Account, kind: Built, body: { name: string }, signal: AbortSignal) {
  const { api, writes, clock } = account;
  const polling = { clock, signal, every: 5 * SECOND, timeout: LIST_LAG };
  const isIt = ({ name, status }: Wire<Built>) => name === body.name && status !== "errored";
  const look = () => poll(polling, async () => (await listOwned(account, kind, signal, true)).find(isIt));
  const { id } = await writes.once(() => api.create(kind, body, signal), signal, look);
  await awaitApplied(account, kind, { id, name: body.name }, signal);
  await look();
}

export async function updateOwned(
  account: Account,
  kind: Built,
  id: string,
  body: { name: string },
  signal: AbortSignal,
) {
  await account.api.call({ method: "PUT", path: `/${kind}/${id}`, body, signal });
  await awaitApplied(account, kind, { id, name: body.name }, signal);
}

/** A load balancer takes minutes to build, and a firewall a moment to reach its droplets. */
export async function awaitApplied(
  { api, clock }: Account,
  kind: Built,
  { id, name }: { id: string; name: string },
  signal: AbortSignal,
): Promise<void> {
  const status = await poll({ clock, signal, every: 3 * SECOND, timeout: 15 * LIST_LAG }, async () => {
    const read = (await api.get(kind, id, signal))?.status;
    return read !== "new" && read !== "waiting" && read;
  });
  if (!status) throw notInTime(`set up ${name}`);
  if (status === "errored" || status === "failed") throw actionFailed("setup", name);
}

export function deletion(
  { api }: Account,
  kind: Built | "ssh_keys",
  id: string | number,
  change: Omit<SharedChange, "action">,
  signal: AbortSignal,
): Step {
  return { action: "delete", ...change, take: () => api.delete(kind, id, signal) };
}
