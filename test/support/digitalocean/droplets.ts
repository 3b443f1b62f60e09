import { applyFirewalls } from "./networking.ts";
import { NO_CAPACITY, refuse } from "./refusal.ts";

function sizeFor(account, slug, region) {
  const size = account.sizes.find((each) => each.slug === slug) ?? refuse("You specified an invalid size.");
  return size.regions.includes(region.slug) && !account.soldOut.has(`${slug}@${region.slug}`)
    ? size
    : refuse(NO_CAPACITY);
}

function imageFor(account, wanted, region, disk) {
  const image = account.images.find(({ id, slug }) => id === wanted || slug === wanted);
  if (image?.status !== "available") refuse("You specified an invalid image.");
  if (!image.regions.includes(region.slug)) refuse("The image is not available in the selected region.");
  if (image.min_disk_size > disk) refuse("Cannot create a droplet with a smaller disk than the image.");
  return image;
}

function machineSpec(account, { id, name }, image) {
  return { id, name, source: image.slug ? { image: image.slug } : { snapshot: image.id }, ...account.seeds.get(id) };
}

async function boot(account, droplet) {
  await account.machines.start(droplet.id);
  droplet.status = "active";
}

async function halt(account, droplet, how) {
  if (droplet.status !== "active") return;
  await account.machines.stop(droplet.id, how);
  droplet.status = "off";
}

function create(account, { body }) {
  // Without a region, DigitalOcean chooses any.
  const region = account.regions.find(({ slug }) => slug === (body.region ?? "nyc3"));
  if (!region?.available) refuse("Region is not available");
  const size = sizeFor(account, body.size, region);
  const image = imageFor(account, body.image, region, size.disk);
  const keyOf = (wanted) =>
    account.ssh_keys.find(({ id, fingerprint }) => [id, fingerprint].includes(wanted)) ??
    refuse("invalid key identifiers");
  const sshKeys = (body.ssh_keys ?? []).map((wanted) => keyOf(wanted).public_key);
  if (Buffer.byteLength(body.user_data ?? "") > 64 * 1024) refuse("user_data is over the 64kb limit");
  if (account.droplets.length >= account.dropletLimit)
    refuse("creating this/these droplet(s) will exceed your droplet limit");
  if (body.tags?.length > account.quirks.tagsPerDroplet) refuse("too many tags");

  const droplet = account.add("droplets", {
    name: body.name,
    status: "new",
    size,
    disk: size.disk,
    region,
    image,
    tags: (body.tags ?? []).map((name) => account.ensureTag(name)),
    networks: { v4: [], v6: [] },
    features: [],
    backup_ids: [],
    snapshot_ids: [],
    volume_ids: [],
    next_backup_window: null,
  });
  const { id } = droplet;
  const addresses = { public: account.machines.address(id), private: `10.114.${(id >> 8) & 255}.${id & 255}` };
  account.seeds.set(id, { userData: body.user_data, sshKeys });
  const build = async () => {
    await account.machines.create(machineSpec(account, droplet, image));
    droplet.networks.v4 = ["private", "public"].map((type) => ({ type, ip_address: addresses[type] }));
    await applyFirewalls(account, [droplet]);
    await account.machines.attach(id, addresses.private);
    await boot(account, droplet);
  };
  const undo = () => account.quirks.failedCreateLeavesDroplet || account.remove("droplets", droplet);
  const action = account.act("create", droplet, build, undo);
  const href = `http://127.0.0.1/v2/actions/${action.id}`;
  return { droplet: showDroplet(account, droplet), links: { actions: [{ id: action.id, rel: "create", href }] } };
}

function snapshot(account, droplet, { name }) {
  const add = () =>
    account.add("images", {
      name,
      slug: null,
      type: "snapshot",
      distribution: droplet.image.distribution,
      public: false,
      regions: [droplet.region.slug],
      min_disk_size: droplet.disk,
      size_gigabytes: null,
      status: "pending",
      tags: account.quirks.snapshotsInheritTags ? droplet.tags : [],
    });
  let image = account.quirks.listsPendingSnapshots ? add() : undefined;
  const copy = async () => {
    const id = image?.id ?? account.nextId();
    await account.machines.snapshot(droplet.id, id);
    image ??= Object.assign(add(), { id });
    Object.assign(image, { status: "available", size_gigabytes: 2.5 });
  };
  return [copy, () => image && account.remove("images", image)];
}

/** Each checks its request, and gives what happens when the action ends, and if it fails. */
const actions = {
  power_on: (account, droplet) =>
    droplet.status === "active" ? refuse("Droplet is already powered on.") : [() => boot(account, droplet)],
  power_off: (account, droplet) =>
    droplet.status === "off" ? refuse("Droplet is already powered off.") : [() => halt(account, droplet, "hard")],
  shutdown(account, droplet) {
    if (droplet.status === "off") refuse("Droplet is already powered off.");
    // The action only sends the signal. The guest goes down later, if at all.
    const guest = () => account.later("guest_shutdown", () => halt(account, droplet, "graceful"));
    return [() => account.quirks.guestIgnoresShutdown || guest()];
  },
  resize(account, droplet, body) {
    const size = sizeFor(account, body.size, droplet.region);
    if (size.disk < droplet.disk) refuse("This size is not available because it has a smaller disk.");
    if (droplet.status !== "off") refuse("Droplet is currently on. Please power it off to run this event.");
    return [() => Object.assign(droplet, { size, disk: body.disk ? size.disk : droplet.disk })];
  },
  snapshot,
  rebuild(account, droplet, body) {
    const image = imageFor(account, body.image, droplet.region, droplet.disk);
    const rebuild = async () => {
      await halt(account, droplet, "hard");
      await account.machines.rebuild({
        ...machineSpec(account, droplet, image),
        firstBoot: account.quirks.firstBootAfterRebuild,
      });
      droplet.image = image;
      if (account.quirks.runningAfterRebuild) await boot(account, droplet);
    };
    return [rebuild];
  },
};

export function showDroplet(account, droplet) {
  const { size } = droplet;
  // A new droplet is not locked, though its action runs.
  const locked = droplet.status !== "new" && account.running(droplet) !== undefined;
  const { memory, vcpus, slug: size_slug } = size;
  return { ...droplet, locked, memory, vcpus, size_slug, tags: account.shownTags(droplet) };
}

export const dropletRoutes = {
  "POST /droplets": create,
  "DELETE /droplets/{id}"(account, { id }) {
    const droplet = account.unlocked("droplets", id);
    account.act("destroy", droplet, async () => {
      await account.machines.delete(droplet.id);
      account.remove("droplets", droplet);
    });
  },
  "POST /droplets/{id}/actions"(account, { id, body }) {
    const droplet = account.unlocked("droplets", id);
    const check = actions[body.type] ?? refuse("The emulator does not know this action.");
    return { action: account.act(body.type, droplet, ...check(account, droplet, body)) };
  },
  "POST /images/{id}/actions"(account, { id, body }) {
    const image = account.unlocked("images", id);
    if (image.regions.includes(body.region)) refuse("This image has already been transferred to this region.");
    return { action: account.act("transfer", image, () => image.regions.push(body.region)) };
  },
  async "DELETE /images/{id}"(account, { id }) {
    const image = account.unlocked("images", id);
    if (image.status === "pending") refuse("Image has a pending event.");
    account.remove("images", image);
    await account.machines.deleteSnapshot(image.id);
  },
};
