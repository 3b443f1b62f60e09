// How each emulator's records look to the simulation, which knows them in the sandbox's shape.
import { digitalOceanProvider } from "../../../src/providers/digitalocean/provider.ts";
import { hetznerProvider } from "../../../src/providers/hetzner/provider.ts";
import { OTHER_WAY as DIGITALOCEAN_OTHER_WAY } from "../digitalocean/account.ts";
import { DigitalOceanEmulator } from "../digitalocean/emulator.ts";
import { membersOf } from "../digitalocean/networking.ts";
import { NO_CAPACITY } from "../digitalocean/refusal.ts";
import { labelsIn, labelsOfImage } from "../digitalocean/tags.ts";
import { HetznerEmulator } from "../hetzner/emulator.ts";
import { OTHER_WAY as HETZNER_OTHER_WAY } from "../hetzner/project.ts";

const pool = (ids) => ({ members: ids.map((id) => ({ serverId: String(id) })) });
const decoded = new WeakMap();

const hetzner = {
  Emulator: HetznerEmulator,
  adapter: hetznerProvider,
  base: "/v1",
  collection: "/servers",
  otherWay: HETZNER_OTHER_WAY,
  noCapacity: "resource_unavailable",
  regions: ["fsn1", "nbg1"],
  /** Their disks are equal, so each can be resized to the other. */
  plans: ["cx33", "ccx13"],
  durations: (build) => ({ default: 2000, create_server: build, create_image: 6000 }),
  followHealth({ project }, isHealthy) {
    project.unhealthy = { has: (id) => !isHealthy(String(id)) };
  },
  servers: ({ project }, isBuilt) =>
    project.servers.map(({ id, name, server_type, labels, status }) => {
      const off = !isBuilt(id) ? "error" : project.isLocked({ id }) ? "starting" : "stopped";
      const on = status === "running" && project.isShuttingDown({ id }) ? "stopping" : status;
      return {
        id: String(id),
        name,
        plan: server_type.name,
        metadata: labels,
        phase: { status: status === "off" ? off : on },
      };
    }),
  snapshots: ({ project }) =>
    project.images
      .filter(({ type }) => type === "snapshot")
      .map(({ id, description, labels, status }) => ({ id: String(id), name: description, metadata: labels, status })),
  pools: ({ project }) => project.load_balancers.map(({ targets }) => pool(targets.map(({ server }) => server.id))),
};

const PHASES = {
  create: "building",
  destroy: "deleting",
  power_off: "stopping",
  power_on: "starting",
  rebuild: "restoring",
  resize: "resizing",
};

const digitalocean = {
  Emulator: DigitalOceanEmulator,
  adapter: digitalOceanProvider,
  base: "/v2",
  collection: "/droplets",
  otherWay: DIGITALOCEAN_OTHER_WAY,
  noCapacity: NO_CAPACITY,
  regions: ["fra1", "ams3"],
  plans: ["s-2vcpu-4gb", "s-2vcpu-4gb-amd"],
  balancesOneRegion: true,
  durations: (build) => ({ default: 2000, create: build, snapshot: 6000, transfer: 20_000 }),
  servers: ({ account }) =>
    account.droplets.map((droplet) => {
      const { id, name, size, tags } = droplet;
      const status =
        PHASES[account.running(droplet)?.type] ?? { new: "error", active: "running", off: "stopped" }[droplet.status];
      if (!decoded.has(tags)) decoded.set(tags, labelsIn(tags));
      // The labels that any read gives now, which lag behind `metadata`.
      const shown = () => labelsIn(account.shownTags(droplet));
      return { id: String(id), name, plan: size.slug, metadata: decoded.get(tags), shown, phase: { status } };
    }),
  snapshots: ({ account }) =>
    account.images
      .filter(({ type }) => type === "snapshot")
      .map((image) => ({
        id: String(image.id),
        name: image.name,
        metadata: labelsOfImage(account, image),
        status: image.status,
      })),
  pools: ({ account }) =>
    account.load_balancers.map((balancer) => pool(membersOf(account, balancer).map(({ id }) => id))),
};

export const EMULATED = { hetzner, digitalocean };
