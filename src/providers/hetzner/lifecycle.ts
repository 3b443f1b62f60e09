import { usageError } from "../../support/errors.ts";
import { mergeLabels } from "../../support/labels.ts";
import type { Lifecycle } from "../provider.ts";
import { createServer, deleteServer } from "./create.ts";
import { hetzner } from "./descriptor.ts";
import { turnOff, turnOn } from "./power.ts";
import type { Project } from "./project.ts";
import { command, stuck, toServer, type WireServer, withServer } from "./server.ts";
import type { Wire } from "./wire.ts";

export function hetznerLifecycle(project: Project): Lifecycle {
  const { writer, owned, offer } = project;
  return {
    defaults: hetzner.defaults,

    async assertOffered(order, signal) {
      const type = await offer.serverType(order.plan, order.region, signal);
      if ("image" in order) await offer.image(order.image, type.architecture, signal);
      else assertTakesDisk(type, await owned.servers.require(order.diskOf, signal));
    },

    stock: (signal) => offer.stock(signal),

    create: async (spec, signal) => toServer(await createServer(project, spec, signal)),

    resize: (server, plan, signal, { growDisk } = { growDisk: false }) =>
      withServer(project, server, signal, async (wire) => {
        const resized =
          wire.server_type.name === plan ? wire : await changeType(project, wire, { plan, growDisk }, signal);
        return toServer(await turnOn(project, resized, signal));
      }),

    delete: (server, signal) =>
      writer.inTurn(`servers/${server.id}`, signal, async () => {
        const wire = await owned.servers.get(server.id, signal);
        if (wire) await deleteServer(project, wire, signal);
      }),

    async read({ id }, signal) {
      const wire = await owned.servers.get(id, signal);
      return wire && toServer(wire);
    },

    // Hetzner replaces the whole set, so it is read and written in one turn. That turn need not wait for an action.
    label: (server, changes, signal) =>
      writer.inTurn(`servers/${server.id}/labels`, signal, async () => {
        const wire = await owned.servers.require(server, signal);
        const labels = mergeLabels(wire.labels, changes);
        await writer.change("PUT", { subject: wire.name, path: `/servers/${wire.id}`, body: { labels }, signal });
        owned.servers.saw(wire.id, { ...wire, labels });
        return toServer({ ...wire, labels });
      }),
  };
}

function assertTakesDisk(type: Wire<"server_types">, server: WireServer): void {
  const { name, primary_disk_size: disk, server_type: old } = server;
  if (type.architecture === old.architecture && type.disk >= disk) return;
  throw usageError(
    "invalid_plan",
    `${name} (${old.architecture}, ${disk} GB of disk) cannot become a ${type.name} (${type.architecture}, ${type.disk} GB).`,
    `Choose an ${old.architecture} plan with at least ${disk} GB of disk.`,
  );
}

async function changeType(
  project: Project,
  wire: WireServer,
  { plan, growDisk }: { plan: string; growDisk: boolean },
  signal: AbortSignal,
): Promise<WireServer> {
  assertTakesDisk(await project.offer.serverType(plan, wire.location.name, signal), wire);

  const off = await turnOff(project, wire, signal);
  try {
    const body = { server_type: plan, upgrade_disk: growDisk };
    const changed = await command(project, off, { verb: "change_type", body, recorded: /type/ }, signal);
    if (changed.server_type.name !== plan) throw stuck(changed, `a ${plan}`);
    return changed;
  } catch (error) {
    // A plan that is sold out must not leave the agent off.
    if (wire.status === "running" && !signal.aborted) await turnOn(project, off, signal);
    throw error;
  }
}
