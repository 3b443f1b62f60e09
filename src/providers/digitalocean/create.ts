import { MINUTE, poll, SECOND } from "../../support/clock.ts";
import { LIST_LAG } from "../inventory.ts";
import { Label, ownership } from "../labels.ts";
import type { ServerSpec } from "../provider.ts";
import { buildUserData } from "../user-data.ts";
import type { Account } from "./account.ts";
import { FIRST_KEY, settle, toServer } from "./droplet.ts";
import { actionFailed, notInTime, notMadeYet } from "./errors.ts";
import { fleetTag, newSet, newSubject } from "./label-sets.ts";
import { assertReadsTags, type Droplet } from "./owned.ts";
import { turnOn } from "./power.ts";
import { findFirewall } from "./shared/firewall.ts";
import { ensureKey } from "./shared/key.ts";
import { assertFits, bringTo } from "./snapshots.ts";

/** Names are not unique, so an order is found again by the subject in its tags. */
export async function createDroplet(account: Account, spec: ServerSpec, signal: AbortSignal): Promise<Droplet> {
  const { api, droplets, writes, fleet, clock } = account;
  const body = await order(account, spec, signal);
  const subject = newSubject("droplet");
  const firstKey = spec.labels[Label.bootKey];
  const labels = { ...spec.labels, ...ownership(fleet), ...(firstKey && { [FIRST_KEY]: firstKey }) };
  const polling = { clock, signal, every: 5 * SECOND, timeout: LIST_LAG };
  const bought = async () =>
    (await droplets.list(signal, { fresh: true })).filter(({ set }) => set.subject === subject);

  // Each attempt has tags of its own, so that deleting a second droplet's does not take the labels off the first.
  let attempts = 0;
  const send = () => {
    const set = newSet(fleet, { subject, labels, now: clock.now() });
    attempts++;
    return api.create("droplets", { ...body, tags: [fleetTag(fleet), ...set.tags] }, signal);
  };
  const { id } = await writes.once<{ id: number }>(send, signal, () => poll(polling, async () => (await bought())[0]));

  const begun = await awaitLabelled(account, id, spec.name, signal);
  const built = begun && (await settle(account, begun, signal));
  if (built) await droplets.untilListed(id, signal);
  if (attempts > 1) {
    // A request that seemed lost may have arrived late.
    for (const twin of await bought()) if (twin.id !== id) await deleteDroplet(account, twin, signal);
  }
  if (built && (await toServer(account, built, signal)).status !== "failed") return turnOn(account, built, signal);
  // It is billed, and has never held data.
  if (begun) await deleteDroplet(account, begun, signal);
  throw actionFailed("create", spec.name);
}

/** A new droplet is not found at first, and may get its tags later still. Undefined if its build has failed. */
async function awaitLabelled(
  account: Account,
  id: number,
  name: string,
  signal: AbortSignal,
): Promise<Droplet | undefined> {
  const { api, writes, droplets, clock } = account;
  const began = clock.now();
  for (let waited = 0; waited < 15 * MINUTE; waited = clock.now() - began) {
    const droplet = await droplets.get(id, signal);
    if (droplet) return droplet;
    if (waited > LIST_LAG && !(await api.get("droplets", id, signal))) return undefined;
    await clock.sleep(2 * SECOND + waited / 4, signal);
  }
  // No later command could find it.
  await writes.once(() => api.delete("droplets", id, signal), signal);
  throw notInTime(`put its tags on ${name}`);
}

async function order(account: Account, spec: ServerSpec, signal: AbortSignal) {
  const { offer, images } = account;
  const { name, plan, region, source } = spec;
  const userData = buildUserData(spec, { mostBytes: 64 * 1024 });
  const size = await offer.size(plan, region, signal);
  const image = "image" in source ? await offer.image(source.image, signal) : Number(source.snapshot.id);
  // The firewall selects droplets by the fleet's tag, so it guards each from its first moment.
  if (!(await findFirewall(account, signal))) notMadeYet("The fleet's firewall");
  await assertReadsTags(account, signal);
  if ("snapshot" in source) {
    const snapshot = await images.require(source.snapshot, signal);
    assertFits(account, snapshot, { name: plan, disk: size.disk });
    await bringTo(account, snapshot, region, signal);
  }
  // Without a key of its own DigitalOcean mails a root password, and demands a new one at the first login.
  const key = await ensureKey(account, spec.loginKey, signal);
  // The console agent would let anyone with access to the control panel add an SSH key.
  return { name, region, size: plan, image, ssh_keys: [key.id], user_data: userData, with_droplet_agent: false };
}

/** By id alone: to delete by tag would take every droplet that has it. */
export async function deleteDroplet(account: Account, droplet: Droplet, signal: AbortSignal): Promise<void> {
  const { api, writes, droplets, tags } = account;
  await writes.once(() => api.delete("droplets", droplet.id, signal), signal);
  if (await droplets.until(droplet.id, () => false, { signal })) throw notInTime(`delete ${droplet.name}`);
  await tags.deleteAllOf(droplet, signal);
}
