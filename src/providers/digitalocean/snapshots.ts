import { poll, SECOND } from "../../support/clock.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { LIST_LAG } from "../inventory.ts";
import { Label, ownership } from "../labels.ts";
import type { Snapshot, SnapshotSpec, Snapshots } from "../provider.ts";
import { because, LONGEST_ACTION, tolerating } from "../writes.ts";
import type { Account } from "./account.ts";
import { act, finish, isRunning, latestActions, type Subject } from "./actions.ts";
import { command, FIRST_KEY, toServer, withDroplet } from "./droplet.ts";
import { notInTime } from "./errors.ts";
import { newSet, newSubject } from "./label-sets.ts";
import { type Droplet, type Image, markedName, unmarkedName } from "./owned.ts";
import { turnOn } from "./power.ts";

/** An image does not say which droplet it was taken from. Only this adapter sees the label. */
const TAKEN_FROM = "creel-taken-from";

export function dropletSnapshots(account: Account): Snapshots {
  const { images, droplets, tags } = account;
  return {
    list: async (signal) => (await images.list(signal)).map((image) => toSnapshot(account, image)),

    create: (server, spec, signal) =>
      withDroplet(account, server, signal, async (droplet) =>
        toSnapshot(account, await take(account, droplet, spec, signal)),
      ),

    assertFits: async (server, snapshot, signal) =>
      assertFits(account, await images.require(snapshot, signal), await droplets.require(server, signal)),

    restore: (server, snapshot, _first, signal) =>
      withDroplet(account, server, signal, async (droplet) => {
        const image = await images.require(snapshot, signal);
        assertFits(account, image, droplet);
        await bringTo(account, image, droplet.region.slug, signal);
        // A rebuild takes no user-data. If first boot runs again, it installs the key that the droplet was made with.
        const firstKey = droplet.set.labels[FIRST_KEY];
        if (firstKey) await tags.relabel(droplets, droplet, { [Label.bootKey]: firstKey }, signal);
        const rebuilt = await command(account, droplet, { type: "rebuild", image: image.id }, signal);
        return toServer(account, await turnOn(account, rebuilt, signal), signal);
      }),

    async label(snapshot, changes, signal) {
      await tags.relabel(images, snapshot, changes, signal);
    },

    async delete(snapshot, signal) {
      const image = await images.get(snapshot.id, signal);
      if (image) await discard(account, image, signal);
    },
  };
}

function toSnapshot({ fleet }: Account, image: Image): Snapshot {
  const { [TAKEN_FROM]: serverId = "", ...labels } = image.set.labels;
  const { status, regions, size_gigabytes: size } = image;
  return {
    id: String(image.id),
    name: unmarkedName(fleet, image.name).name,
    serverId,
    status: status === "available" ? "available" : isPending(image) ? "pending" : "failed",
    labels,
    createdAt: image.created_at,
    // Each region's copy is billed.
    sizeGb: typeof size === "number" ? size * Math.max(1, regions.length) : undefined,
    regions,
  };
}

const isPending = ({ status }: Image) => ["NEW", "pending"].includes(status);

/** The labels are stored as tags first, so that the snapshot has all of them from the moment when it exists. */
async function take(account: Account, droplet: Droplet, spec: SnapshotSpec, signal: AbortSignal): Promise<Image> {
  const { images, tags, fleet, clock } = account;
  const subject = newSubject("snapshot");
  const labels = { ...spec.labels, ...ownership(fleet), [TAKEN_FROM]: String(droplet.id) };
  const set = newSet(fleet, { subject, labels, now: clock.now() });
  const order = () =>
    command(account, droplet, { type: "snapshot", name: markedName(fleet, spec.name, subject) }, signal);
  const withinLimit = async (error: unknown) => {
    if (because(error, "quota") && (await spec.makeRoom?.())) return order();
    throw error;
  };
  const taken = async () => (await images.list(signal, { fresh: true })).filter((each) => each.set.subject === subject);
  const usable = async () => {
    const listed = await poll({ clock, signal, every: 3 * SECOND, timeout: LIST_LAG }, async () => (await taken())[0]);
    if (!listed) throw notInTime(`list the snapshot ${spec.name}`);
    const image = await images.until(listed.id, (each) => !isPending(each), { signal, timeout: LONGEST_ACTION });
    return image?.status === "available" ? image : undefined;
  };

  await tags.create(set.tags, signal);
  const completed = await order().catch(withinLimit).catch(tolerating("errored"));
  const image = completed && (await usable());
  // Besides one that failed, this finds a second one, from a request that seemed lost and arrived late.
  for (const other of await taken()) if (other.id !== image?.id) await discard(account, other, signal);
  if (image) {
    await tags.attach(set.tags, image, signal);
    return image;
  }
  throw new CreelError("snapshot_failed", `The snapshot ${spec.name} of ${droplet.name} did not become usable.`, {
    hint: "Look at the droplet's history in DigitalOcean's control panel, then try again.",
  });
}

async function discard({ api, writes, images, tags }: Account, image: Image, signal: AbortSignal): Promise<void> {
  await writes.once(() => api.delete("images", image.id, signal), signal);
  images.saw(image.id, undefined);
  await tags.deleteAllOf(image, signal);
}

/** A snapshot can be used only in a region that holds a copy. */
export function bringTo(account: Account, { id, name }: Image, region: string, signal: AbortSignal): Promise<void> {
  const subject: Subject = { kind: "images", id, name: unmarkedName(account.fleet, name).name };
  const isThere = async () => (await account.images.require(subject, signal)).regions.includes(region);
  return account.writes.inTurn(`images/${id}`, signal, async () => {
    if (await isThere()) return;
    account.notify?.(`The snapshot ${subject.name} is being copied to ${region}, which can take many minutes.`);
    // A command that was killed may have begun the copy.
    for (const action of (await latestActions(account, subject, signal)).filter(isRunning)) {
      await finish(account, subject, action, signal).catch(tolerating("errored"));
    }
    if (!(await isThere())) await act(account, subject, { type: "transfer", region }, signal);
  });
}

export function assertFits({ fleet }: Account, image: Image, target: { name: string; disk: number }): void {
  const needed = image.min_disk_size ?? 0;
  if (needed <= target.disk) return;
  throw usageError(
    "snapshot_does_not_fit",
    `The snapshot ${unmarkedName(fleet, image.name).name} needs ${needed} GB of disk, and ${target.name} has ${target.disk} GB.`,
    `Use a server that was created with at least ${needed} GB of disk.`,
  );
}
