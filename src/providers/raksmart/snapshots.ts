import { HOUR } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { Snapshot, Snapshots } from "../provider.ts";
import { Watch } from "../watch.ts";
import { type Account, orMissing } from "./account.ts";
import { power } from "./power.ts";
import type { SignedSnapshot } from "./replies.ts";

const PATIENCE = HOUR;

const STATUSES = new Map<string, Snapshot["status"]>([
  ["available", "available"],
  ["error", "failed"],
]);

function toSnapshot({ id, name, serverId = "", status, metadata, createdAt = 0, sizeGb }: SignedSnapshot): Snapshot {
  return { id, name, serverId, status: STATUSES.get(status) ?? "pending", labels: metadata, createdAt, sizeGb };
}

export function snapshots(account: Account): Snapshots {
  const { client, clock } = account;

  async function list(signal: AbortSignal, fresh = false): Promise<Snapshot[]> {
    const tagged = await client.listSnapshots({ tag: account.tag }, { signal, fresh });
    return tagged.map(toSnapshot).filter((snapshot) => account.owns(snapshot));
  }
  const watch = new Watch({ clock, list: (signal) => list(signal, true) });

  return {
    list: (signal) => list(signal),

    async create(server, { name, labels }, signal) {
      const snapshot = { name, description: `${server.name}, by Creel`, ...account.mark(labels) };
      const { id } = await account.whenSettled(server, signal, () =>
        client.createSnapshot(server.id, snapshot, { signal }),
      );
      const ended = await watch.until({ signal, timeout: PATIENCE }, (all) =>
        all.find((listed) => listed.id === id && listed.status !== "pending"),
      );
      if (ended?.status === "available") return ended;
      const how = ended ? "failed at the provider" : `is not usable after ${duration(PATIENCE)}`;
      throw new CreelError("snapshot_failed", `Snapshot ${name} (${id}) of ${server.name} ${how}.`, {
        hint: "Run the command again. `creel snapshot list` shows what is left of this one.",
      });
    },

    // The API takes no user-data here: the restored disk comes back with the keys that it had.
    async restore(server, snapshot, _first, signal) {
      account.assertOwns(snapshot);
      await account.whenSettled(server, signal, () => client.restoreSnapshot(server.id, snapshot.id, { signal }));
      return power(account).reboot(await account.outcome(server, "restore", signal, () => true), signal);
    },

    async label(snapshot, changes, signal) {
      account.assertOwns(snapshot);
      await client.updateSnapshotMetadata(snapshot.id, changes, { signal });
    },

    async delete(snapshot, signal) {
      account.assertOwns(snapshot);
      await client.deleteSnapshot(snapshot.id, { signal }).catch(orMissing);
    },
  };
}
