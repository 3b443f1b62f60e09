import { MINUTE, poll, SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { Label, ownership } from "../labels.ts";
import type { ServerSpec } from "../provider.ts";
import { buildUserData } from "../user-data.ts";
import { tolerating } from "../writes.ts";
import { ActionFailure } from "./errors.ts";
import { turnOn } from "./power.ts";
import { createNamed, ownNamed, type Project } from "./project.ts";
import { settle, stuck, type WireServer } from "./server.ts";
import { firewallName } from "./shared/firewall.ts";
import { ensureKey } from "./shared/key.ts";
import { networkName } from "./shared/network.ts";
import { notMadeYet } from "./shared/step.ts";
import { assertFits } from "./snapshots.ts";

/** How long a name may stay taken by a server that no list shows: one just deleted, or one just made. */
const NAME_SETTLES_IN = 3 * MINUTE;

/** The server's unique name is what makes this safe to repeat. */
export async function createServer(project: Project, spec: ServerSpec, signal: AbortSignal): Promise<WireServer> {
  const body = await order(project, spec, signal);
  const attempt = async () => {
    const creation = await createNamed(project, "servers", body, signal).catch(tolerating("uniqueness_error"));
    if (!creation) return undefined;
    const { resource, actions } = creation;
    // An older namesake may have been given one of the user's own addresses.
    if (resource.status !== "deleting" && resource.labels[Label.bootKey] === spec.labels[Label.bootKey]) {
      await claimAddress(project, resource, signal);
    }
    try {
      await project.actions.finish(spec.name, actions, signal);
    } catch (error) {
      // A failed build may leave a server that is billed and holds the name. It has never held data.
      if (error instanceof ActionFailure) await deleteServer(project, resource, signal);
      throw error;
    }
    return settle(project, resource, signal);
  };

  const built = await poll({ clock: project.clock, signal, every: 15 * SECOND, timeout: NAME_SETTLES_IN }, attempt);
  if (built) {
    await project.owned.servers.untilListed(built.id, signal);
    return turnOn(project, built, signal);
  }
  throw new CreelError("name_taken", `Hetzner says that the name ${spec.name} is taken, but lists no such server.`, {
    hint: "A deleted server may still hold it. Run the command again in a few minutes.",
  });
}

async function order(project: Project, spec: ServerSpec, signal: AbortSignal) {
  const { fleet, offer, owned } = project;
  const { name, plan, region, source } = spec;
  const userData = buildUserData(spec);
  const type = await offer.serverType(plan, region, signal);
  const snapshot = "snapshot" in source ? await owned.images.require(source.snapshot, signal) : undefined;
  if (snapshot) assertFits(snapshot, { name: plan, disk: type.disk, architecture: type.architecture });
  const image = "image" in source ? await offer.image(source.image, type.architecture, signal) : source.snapshot.id;

  const idOf = async (kind: "firewalls" | "networks", wanted: string) =>
    ((await ownNamed(project, kind, wanted, signal)) ?? notMadeYet(wanted)).id;
  const [firewall, network] = await Promise.all([
    idOf("firewalls", firewallName(fleet)),
    spec.balancer && offer.zoneOf(region, signal).then((zone) => idOf("networks", networkName(fleet, zone))),
  ]);
  // Without a key of its own Hetzner sets a root password, and demands a new one at the first login.
  const key = await ensureKey(project, spec.loginKey, signal);
  return {
    name,
    labels: spec.labels,
    location: region,
    server_type: plan,
    image,
    user_data: userData,
    ssh_keys: [key.name],
    firewalls: [{ firewall }],
    networks: network ? [network] : [],
  };
}

/** An IPv4 address is billed by itself. Hetzner is told to delete it with the server; the label is for if it does not. */
async function claimAddress({ writer, fleet }: Project, { name, public_net }: WireServer, signal: AbortSignal) {
  if (public_net.ipv4?.id === undefined) return;
  const body = { labels: ownership(fleet), auto_delete: true };
  await writer.change("PUT", { subject: name, path: `/primary_ips/${public_net.ipv4.id}`, body, signal });
}

export async function deleteServer(project: Project, { id, name }: WireServer, signal: AbortSignal): Promise<void> {
  await project.writer.change("DELETE", { subject: name, path: `/servers/${id}`, signal });
  const left = await project.owned.servers.until(id, () => false, { signal });
  if (left) throw stuck(left, "gone");
}
