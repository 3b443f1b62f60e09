import { mergeLabels } from "../../support/labels.ts";
import type { Cloud } from "../cloud/cloud.ts";
import { Refusal } from "../cloud/refusal.ts";
import { check } from "./http.ts";
import * as wire from "./wire.ts";

/** Gets the parsed body, then what each `*` of its path stands for. */
type Action = (body: unknown, ...params: string[]) => object | Promise<object>;

function actions({ servers, snapshots, pools }: Cloud): Record<string, Action> {
  return {
    "POST /v1/servers": async (body) => {
      const order = check(wire.NewServer, body);
      const { name, region, plan, tags, metadata, snapshot_id: snapshotId } = order;
      const image = snapshotId ? snapshots.available(snapshotId).image : (order.image ?? "openclaw-1.0");
      const server = await servers.create(
        { name, region, plan, image, tags, metadata },
        { snapshotId, sshKeys: order.ssh_keys, userData: order.user_data, variables: order.user_data_variables },
      );
      return { server: wire.showServer(server) };
    },
    "GET /v1/servers": (body) => {
      const { tag, status, ...paging } = check(wire.ServerFilter, body);
      const found = servers
        .all()
        .filter(({ tags, phase }) => (!tag || tags.includes(tag)) && (!status || phase.status === status));
      const { items, next_page } = wire.paginate(found, paging);
      return { servers: items.map(wire.showServer), next_page };
    },
    "GET /v1/servers/*": (_, id) => ({ server: wire.showServer(servers.get(id)) }),
    "POST /v1/servers/*/start": (_, id) => ({ server: wire.showServer(servers.start(servers.get(id))) }),
    "POST /v1/servers/*/stop": (_, id) => ({ server: wire.showServer(servers.stop(servers.get(id))) }),
    "POST /v1/servers/*/reboot": (_, id) => ({ server: wire.showServer(servers.reboot(servers.get(id))) }),
    "PUT /v1/servers/*": (body, id) => ({
      server: wire.showServer(servers.resize(servers.get(id), check(wire.Resize, body).plan)),
    }),
    "POST /v1/servers/*/restore": (body, id) => {
      const server = servers.get(id);
      const snapshot = snapshots.available(check(wire.Restore, body).snapshot_id);
      return { server: wire.showServer(servers.restore(server, snapshot.id)) };
    },
    "DELETE /v1/servers/*": (_, id) => {
      servers.delete(servers.get(id));
      pools.removeEverywhere(id);
      return {};
    },
    "PATCH /v1/servers/*/metadata": (body, id) => {
      const server = servers.get(id);
      server.metadata = mergeLabels(server.metadata, check(wire.MetadataPatch, body).metadata);
      return { server: wire.showServer(server) };
    },
    "GET /v1/servers/*/metrics": (body, id) => {
      const { metric, from, to } = check(wire.MetricQuery, body);
      const within = servers.get(id).traffic.filter(({ second }) => from <= second && second <= to);
      return { metric, total: within.reduce((sum, { requests }) => sum + requests, 0) };
    },

    "POST /v1/servers/*/snapshots": (body, id) => ({
      snapshot: wire.showSnapshot(snapshots.create(servers.get(id), check(wire.NewSnapshot, body))),
    }),
    "GET /v1/snapshots": (body) => {
      const { tag, server_id, ...paging } = check(wire.SnapshotFilter, body);
      const found = snapshots
        .all()
        .filter(({ tags, serverId }) => (!tag || tags.includes(tag)) && (!server_id || serverId === server_id));
      const { items, next_page } = wire.paginate(found, paging);
      return { snapshots: items.map(wire.showSnapshot), next_page };
    },
    "PATCH /v1/snapshots/*/metadata": (body, id) => {
      const snapshot = snapshots.get(id);
      snapshot.metadata = mergeLabels(snapshot.metadata, check(wire.MetadataPatch, body).metadata);
      return { snapshot: wire.showSnapshot(snapshot) };
    },
    "DELETE /v1/snapshots/*": async (_, id) => {
      await snapshots.delete(id);
      return {};
    },

    "GET /v1/load-balancers/*/members": async (_, name) => {
      const { pool, balancer } = await pools.get(name);
      return {
        members: pool.members.map(({ serverId: id, port }) => ({ server_id: id, port, healthy: balancer.healthy(id) })),
        url: `http://127.0.0.1:${balancer.port}`,
        proxy_addresses: balancer.proxyAddresses,
      };
    },
    "POST /v1/load-balancers/*/members": async (body, name) => {
      const { server_id, port } = check(wire.NewMember, body);
      await pools.add(name, servers.get(server_id), port);
      return {};
    },
    "DELETE /v1/load-balancers/*/members/*": async (_, name, serverId) => {
      await pools.remove(name, serverId);
      return {};
    },
  };
}

function decode(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    throw new Refusal("invalid_request", `The path segment ${segment} is badly escaped.`);
  }
}

/** Finds what a method and path ask for, ready to be given the body. */
export function router(cloud: Cloud) {
  const routes = Object.entries(actions(cloud)).map(([route, action]) => ({
    pattern: new RegExp(`^${route.replaceAll("*", "([^/]+)")}$`),
    action,
  }));
  return (method: string, path: string) => {
    if (path.includes("?")) throw new Refusal("invalid_request", "Send filters as a JSON body, not in the query.");
    for (const { pattern, action } of routes) {
      const params = pattern.exec(`${method} ${path}`)?.slice(1).map(decode);
      if (params) return (body: unknown) => action(body, ...params);
    }
    throw new Refusal("not_found", `There is no route ${method} ${path}.`);
  };
}
