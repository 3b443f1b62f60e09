import { CreelError, usageError } from "../../support/errors.ts";
import { count } from "../../support/words.ts";
import type { Lifecycle } from "../provider.ts";
import type { Account } from "./account.ts";
import { createDroplet, deleteDroplet } from "./create.ts";
import { digitalocean } from "./descriptor.ts";
import { command, settle, toServer, withDroplet } from "./droplet.ts";
import { ASK_FOR_MORE, notInTime } from "./errors.ts";
import type { Droplet } from "./owned.ts";
import { turnOff, turnOn } from "./power.ts";
import { Limits, Total, type Wire } from "./wire.ts";

export function dropletLifecycle(account: Account): Lifecycle {
  const { writes, droplets, offer, tags } = account;
  return {
    defaults: digitalocean.defaults,

    async assertOffered(order, signal) {
      const size = await offer.size(order.plan, order.region, signal);
      if ("image" in order) await offer.image(order.image, signal);
      else assertTakesDisk(size, await droplets.require(order.diskOf, signal));
    },

    async assertRoom(more, signal) {
      const { limit, used } = await quota(account, signal);
      if (used + more <= limit) return;
      const message = `The DigitalOcean account may have ${count(limit, "droplet")} and has ${used}, and this needs ${more} more.`;
      throw new CreelError("quota_exceeded", message, { hint: ASK_FOR_MORE });
    },

    stock: (signal) => offer.stock(signal),

    create: async (spec, signal) => toServer(account, await createDroplet(account, spec, signal), signal),

    resize: (server, plan, signal, { growDisk } = { growDisk: false }) =>
      withDroplet(account, server, signal, async (droplet) => {
        const resized =
          droplet.size_slug === plan ? droplet : await resize(account, droplet, { plan, growDisk }, signal);
        return toServer(account, await turnOn(account, resized, signal), signal);
      }),

    delete: (server, signal) =>
      writes.inTurn(`droplets/${server.id}`, signal, async () => {
        const droplet = await settle(account, server, signal);
        if (droplet) await deleteDroplet(account, droplet, signal);
      }),

    async read({ id }, signal) {
      const droplet = await droplets.get(id, signal);
      return droplet && toServer(account, droplet, signal);
    },

    label: async (server, changes, signal) =>
      toServer(account, await tags.relabel(droplets, server, changes, signal), signal),
  };
}

/** The limit covers the whole account, so droplets that are not the fleet's count too. */
export async function quota({ api }: Account, signal: AbortSignal) {
  const read = (path: string) => api.call({ method: "GET", path, signal });
  const [account, droplets] = await Promise.all([read("/account"), read("/droplets?per_page=1")]);
  const { droplet_limit: limit, status } = account(Limits);
  return { limit, status, used: droplets(Total) };
}

function assertTakesDisk(size: Wire<"sizes">, { name, disk }: Droplet): void {
  if (size.disk >= disk) return;
  throw usageError(
    "invalid_plan",
    `${name} has ${disk} GB of disk, so it cannot become a ${size.slug} (${size.disk} GB).`,
    `Choose a plan with at least ${disk} GB of disk.`,
  );
}

async function resize(
  account: Account,
  droplet: Droplet,
  { plan, growDisk }: { plan: string; growDisk: boolean },
  signal: AbortSignal,
): Promise<Droplet> {
  assertTakesDisk(await account.offer.size(plan, droplet.region.slug, signal), droplet);
  const off = await turnOff(account, droplet, signal);
  try {
    const resized = await command(account, off, { type: "resize", size: plan, disk: growDisk }, signal);
    if (resized.size_slug !== plan) throw notInTime(`make ${droplet.name} a ${plan}`);
    return resized;
  } catch (error) {
    // A plan that is sold out must not leave the agent off.
    if (droplet.status === "active" && !signal.aborted) await turnOn(account, off, signal);
    throw error;
  }
}
