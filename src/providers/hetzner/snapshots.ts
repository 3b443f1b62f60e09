import { randomUUID } from "node:crypto";
import { MINUTE, poll, SECOND } from "../../support/clock.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { mergeLabels } from "../../support/labels.ts";
import { Label, ownership } from "../labels.ts";
import type { Snapshot, SnapshotSpec, Snapshots } from "../provider.ts";
import { buildUserData } from "../user-data.ts";
import { LONGEST_ACTION, tolerating } from "../writes.ts";
import { ActionFailure } from "./errors.ts";
import { turnOn } from "./power.ts";
import type { Project } from "./project.ts";
import { command, stuck, toServer, type WireServer, withServer } from "./server.ts";
import type { Wire } from "./wire.ts";

type Image = Wire<"images">;

/** Lists may lag, so a snapshot is taken again only after this long without a sign of the first. */
const LISTED_WITHIN = MINUTE;

export function hetznerSnapshots(project: Project): Snapshots {
  const { images } = project.owned;
  return {
    list: async (signal) => (await images.list(signal)).map(toSnapshot),

    create: (server, spec, signal) =>
      withServer(project, server, signal, async (wire) => toSnapshot(await take(project, wire, spec, signal))),

    assertFits: async (server, snapshot, signal) =>
      assertFits(await images.require(snapshot, signal), shapeOf(await project.owned.servers.require(server, signal))),

    runsFirstBoot: true,

    restore: (server, snapshot, first, signal) =>
      withServer(project, server, signal, async (wire) => {
        const image = await images.require(snapshot, signal);
        assertFits(image, shapeOf(wire));
        // Without new user-data Hetzner would reuse the old, whose host key has been retired.
        const body = { image: snapshot.id, user_data: buildUserData(first) };
        const rebuilt = await command(project, wire, { verb: "rebuild", body, recorded: /rebuild/ }, signal);
        if (rebuilt.image?.id !== image.id) throw stuck(rebuilt, `restored from ${snapshot.name}`);
        return toServer(await turnOn(project, rebuilt, signal));
      }),

    label: (snapshot, changes, signal) =>
      project.writer.inTurn(`images/${snapshot.id}/labels`, signal, async () => {
        const image = await images.require(snapshot, signal);
        const body = { labels: mergeLabels(image.labels, changes) };
        await project.writer.change("PUT", { subject: snapshot.name, path: `/images/${snapshot.id}`, body, signal });
        images.saw(image.id, { ...image, ...body });
      }),

    async delete(snapshot, signal) {
      const image = await images.get(snapshot.id, signal);
      if (image) await discard(project, image, signal);
    },
  };
}

function toSnapshot(image: Image): Snapshot {
  const { [Label.operation]: _operation, ...labels } = image.labels;
  return {
    id: String(image.id),
    name: image.description,
    serverId: String(image.created_from?.id ?? ""),
    status: image.status === "available" ? "available" : image.status === "creating" ? "pending" : "failed",
    labels,
    createdAt: image.created,
    sizeGb: image.image_size ?? undefined,
  };
}

/** Snapshots have no unique name, so each attempt carries a label by which it can be found again. */
async function take(
  project: Project,
  server: WireServer,
  { name, labels, makeRoom }: SnapshotSpec,
  signal: AbortSignal,
): Promise<Image> {
  const { api, actions, writer, owned, fleet, clock } = project;
  const operation = randomUUID();
  const body = {
    type: "snapshot",
    description: name,
    labels: { ...labels, ...ownership(fleet), [Label.operation]: operation },
  };
  const filter = { label_selector: `${Label.operation}=${operation}` };
  const polling = { clock, signal, every: 10 * SECOND, timeout: LISTED_WITHIN };
  const look = () => poll(polling, async () => (await api.list("images", filter, signal))[0]);
  const path = `/servers/${server.id}/actions/create_image`;
  const order = () => writer.create("images", { path, body, signal }, look);
  // Orders take turns, or one server's snapshot could take the room that was made for another's.
  const { resource, actions: started } = await writer.inTurn("images", signal, () =>
    withinLimit(project, order, makeRoom, signal),
  );
  owned.images.claims(resource);

  try {
    await actions.finish(server.name, started, signal);
  } catch (error) {
    if (error instanceof ActionFailure) await discard(project, resource, signal);
    throw error;
  }
  const isDone = ({ status }: Image) => status !== "creating";
  const image = await owned.images.until(resource.id, isDone, { signal, timeout: LONGEST_ACTION });
  if (image?.status === "available") {
    await owned.images.untilListed(image.id, signal);
    return image;
  }
  if (image && isDone(image)) await discard(project, image, signal);
  throw new CreelError("snapshot_failed", `The snapshot ${name} of ${server.name} did not become usable.`, {
    hint: "Look at the server's activity in the Hetzner console, then try again.",
  });
}

/** The limit covers all of an account's projects and the API does not give it, so only a refusal shows that it is reached. */
async function withinLimit<T>(
  { clock }: Project,
  order: () => Promise<T>,
  makeRoom: SnapshotSpec["makeRoom"],
  signal: AbortSignal,
): Promise<T> {
  const attempt = () => order().catch(tolerating("resource_limit_exceeded"));
  let accepted = await attempt();
  if (!accepted && (await makeRoom?.())) {
    accepted = await poll({ clock, signal, every: 10 * SECOND, timeout: LISTED_WITHIN }, attempt);
  }
  if (accepted) return accepted;
  throw new CreelError("quota_exceeded", "The Hetzner account has no room for another snapshot.", {
    hint:
      "Delete some with `creel snapshot prune --keep 1` or `creel snapshot delete`, set deploy.snapshot to backup, " +
      "or ask for a higher limit in the Hetzner console.",
  });
}

async function discard({ writer, owned }: Project, { id, description }: Image, signal: AbortSignal): Promise<void> {
  await writer.change("DELETE", { subject: description, path: `/images/${id}`, signal });
  owned.images.saw(id, undefined);
}

function shapeOf({ name, primary_disk_size: disk, server_type: { architecture } }: WireServer) {
  return { name, disk, architecture };
}

export function assertFits(image: Image, target: { name: string; disk: number; architecture: string }): void {
  if (image.architecture === target.architecture && image.disk_size <= target.disk) return;
  throw usageError(
    "snapshot_does_not_fit",
    `The snapshot ${image.description} (${image.architecture}, a ${image.disk_size} GB disk) does not fit ` +
      `${target.name} (${target.architecture}, ${target.disk} GB).`,
    `Use an ${image.architecture} server that was created with at least ${image.disk_size} GB of disk.`,
  );
}
