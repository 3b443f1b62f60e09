import { checkLabels } from "./listing.ts";
import { applyFirewalls, joinNetwork } from "./networking.ts";
import { refuse } from "./refusal.ts";

const HOST_NAME = /^[a-z\d]([a-z\d.-]{0,61}[a-z\d])?$/i;

function imageFor(project, reference, { architecture }, disk) {
  const named = project.images.find((image) => image.name === reference && image.architecture === architecture);
  const image = named ?? project.find("images", reference, "invalid_input");
  if (image.status !== "available") refuse("invalid_input", "image is not available");
  if (image.architecture !== architecture) refuse("invalid_input", "image has another architecture");
  if (image.disk_size > disk) refuse("invalid_input", "image disk is bigger than server type disk");
  return image;
}

function typeFor(project, reference, location) {
  const type = project.find("server_types", reference, "invalid_input");
  if (!type.locations.some(({ id }) => id === location.id)) refuse("invalid_input", "unsupported location for type");
  if (project.soldOut.has(`${type.name}@${location.name}`)) refuse("resource_unavailable");
  return type;
}

function machineSpec(project, { id, name }, image) {
  return { id, name, source: image.name ? { image: image.name } : { snapshot: image.id }, ...project.seeds.get(id) };
}

async function boot(project, server) {
  await project.machines.start(server.id);
  server.status = "running";
}

async function halt(project, server, how) {
  await project.machines.stop(server.id, how);
  server.status = "off";
}

function forget(project, server) {
  project.remove("servers", server);
  for (const ip of project.primary_ips.filter(({ assignee_id }) => assignee_id === server.id)) {
    if (ip.auto_delete) project.remove("primary_ips", ip);
    ip.assignee_id = null;
  }
  for (const balancer of project.load_balancers) {
    balancer.targets = balancer.targets.filter((target) => target.server.id !== server.id);
  }
}

function assertNameFree(project, name) {
  if (!HOST_NAME.test(name)) refuse("invalid_input", "name must be a valid hostname");
  const held = [...project.seeds.values()].some(
    (seed) => seed.name === name && project.clock.now() < seed.deletedAt + project.quirks.nameHeld,
  );
  if (held) refuse("uniqueness_error", "server name is already used");
}

function create(project, { body }) {
  const location = project.find("locations", body.location ?? "fsn1", "invalid_input");
  const type = typeFor(project, body.server_type, location);
  const image = imageFor(project, body.image, type, type.disk);
  const keys = (body.ssh_keys ?? []).map((key) => project.find("ssh_keys", key, "invalid_input"));
  const firewalls = (body.firewalls ?? []).map(({ firewall }) => project.find("firewalls", firewall, "invalid_input"));
  const addresses = (body.networks ?? []).map((network) => joinNetwork(project, network, location));
  if (Buffer.byteLength(body.user_data ?? "") > 32 * 1024) refuse("invalid_input", "user_data is too long");
  if (project.servers.length >= project.quirks.serverQuota) refuse("resource_limit_exceeded", "server limit reached");
  assertNameFree(project, body.name);

  const server = project.add("servers", {
    name: body.name,
    labels: body.labels,
    status: "initializing",
    server_type: type,
    location,
    image,
    private_net: addresses,
    primary_disk_size: type.disk,
    protection: { delete: false, rebuild: false },
    iso: null,
    rescue_enabled: false,
    backup_window: null,
    outgoing_traffic: 0,
    ingoing_traffic: 0,
    included_traffic: 0,
  });
  const ip = project.add("primary_ips", {
    name: `primary_ip-${server.id}`,
    ip: project.machines.address(server.id),
    type: "ipv4",
    location,
    blocked: false,
    dns_ptr: [],
    protection: { delete: false },
    auto_delete: project.quirks.autoDeleteAddresses,
    assignee_type: "server",
    assignee_id: server.id,
  });
  server.public_net = {
    ipv4: { id: ip.id, ip: ip.ip, blocked: false, dns_ptr: "" },
    ipv6: null,
    floating_ips: [],
    firewalls: firewalls.map(({ id }) => ({ id, status: "applied" })),
  };
  project.seeds.set(server.id, { userData: body.user_data, sshKeys: keys.map(({ public_key }) => public_key) });

  const build = async () => {
    await project.machines.create(machineSpec(project, server, image));
    await applyFirewalls(project, server);
    for (const { ip } of addresses) await project.machines.attach(server.id, ip);
    server.status = "starting";
  };
  const undo = () => {
    server.status = "off";
    if (!project.quirks.failedCreateLeavesServer) forget(project, server);
  };
  const action = project.act("create_server", "server", server, build, { undo });
  const start = project.act("start_server", "server", server, () => boot(project, server), { after: action });
  return { server, action, next_actions: [start], root_password: keys.length > 0 ? null : "emulated-root-password" };
}

/** An action during which the server has a passing status, and after whose failure it has its old one. */
function passing(project, server, command, status, work) {
  const before = server.status;
  server.status = status;
  return { action: project.act(command, "server", server, work, { undo: () => (server.status = before) }) };
}

const actions = {
  poweron(project, server) {
    const work = server.status === "off" ? () => boot(project, server) : () => (server.status = "running");
    return passing(project, server, "start_server", "starting", work);
  },
  poweroff: (project, server) =>
    passing(project, server, "stop_server", "stopping", () => halt(project, server, "hard")),
  shutdown(project, server) {
    // The action only sends the signal. The guest goes down later, if at all.
    const guest = async () => {
      project.goingDown.add(server.id);
      await project.pause("guest_shutdown");
      if (server.status === "running") await halt(project, server, "graceful");
      project.goingDown.delete(server.id);
    };
    const signal = () => void (project.quirks.guestIgnoresShutdown || project.emulator.background(guest()));
    return { action: project.act("shutdown_server", "server", server, signal) };
  },
  reboot(project, server) {
    if (server.status !== "running") refuse("invalid_input", "server is not running");
    const work = () => project.machines.stop(server.id, "graceful").then(() => boot(project, server));
    return { action: project.act("reboot_server", "server", server, work) };
  },
  change_type(project, server, body) {
    if (server.status !== "off") refuse("server_not_stopped");
    const type = typeFor(project, body.server_type, server.location);
    const fits = type.disk >= server.primary_disk_size && type.architecture === server.server_type.architecture;
    if (!fits) refuse("invalid_server_type");
    return passing(project, server, "change_server_type", "migrating", () => {
      server.server_type = type;
      if (body.upgrade_disk) server.primary_disk_size = type.disk;
      return boot(project, server);
    });
  },
  create_image(project, server, { description = "", labels }) {
    const snapshots = project.images.filter(({ type }) => type === "snapshot");
    if (snapshots.length >= project.quirks.snapshotQuota) refuse("resource_limit_exceeded", "snapshot limit exceeded");
    const image = project.add("images", {
      ...server.image,
      id: project.nextId(),
      created: project.timestamp(),
      type: "snapshot",
      status: "creating",
      name: null,
      description,
      labels: checkLabels(labels),
      image_size: null,
      disk_size: server.primary_disk_size,
      created_from: { id: server.id, name: server.name },
      protection: { delete: false },
    });
    const copy = async () => {
      await project.machines.snapshot(server.id, image.id);
      Object.assign(image, { status: "available", image_size: 2.5 });
    };
    const undo = () => (image.status = "unavailable");
    return { image, action: project.act("create_image", "server", server, copy, { undo }) };
  },
  rebuild(project, server, body) {
    if (server.protection.rebuild) refuse("protected", "server is protected");
    const image = imageFor(project, body.image, server.server_type, server.primary_disk_size);
    const wasRunning = server.status === "running";
    return passing(project, server, "rebuild_server", "rebuilding", async () => {
      if (body.user_data) project.seeds.get(server.id).userData = body.user_data;
      if (wasRunning) await project.machines.stop(server.id, "hard");
      await project.machines.rebuild(machineSpec(project, server, image));
      server.image = image;
      if (project.quirks.runningAfterRebuild) await boot(project, server);
      else server.status = "off";
    });
  },
  attach_to_network(project, server, { network }) {
    if (server.private_net.some((joined) => joined.network === network)) refuse("server_already_attached");
    const address = joinNetwork(project, network, server.location);
    const attach = async () => {
      await project.machines.attach(server.id, address.ip);
      server.private_net.push(address);
    };
    return { action: project.act("attach_to_network", "server", server, attach) };
  },
};

export const serverRoutes = {
  "POST /servers": create,
  "DELETE /servers/{id}"(project, { id }) {
    const server = project.unlocked("servers", id);
    if (server.protection.delete) refuse("protected", "server is protected");
    return passing(project, server, "delete_server", "deleting", async () => {
      await project.machines.delete(server.id);
      project.seeds.set(server.id, { name: server.name, deletedAt: project.clock.now() });
      forget(project, server);
    });
  },
  async "DELETE /images/{id}"(project, { id }) {
    const image = project.find("images", id);
    if (image.protection.delete) refuse("protected", "image is protected");
    if (image.status === "creating") refuse("locked");
    project.remove("images", image);
    await project.machines.deleteSnapshot(image.id);
  },
  ...Object.fromEntries(
    Object.entries(actions).map(([name, run]) => [
      `POST /servers/{id}/actions/${name}`,
      (project, { id, body }) => run(project, project.unlocked("servers", id), body),
    ]),
  ),
};
