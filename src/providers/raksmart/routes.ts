import type { z } from "zod";
import { SECOND } from "../../support/clock.ts";
import { usageError } from "../../support/errors.ts";
import type { HttpRequest } from "../http/handler.ts";
import { replies } from "./replies.ts";

export interface NewServer {
  name: string;
  region: string;
  plan: string;
  source: { image: string } | { snapshotId: string };
  /** OpenSSH public keys. At least one is needed, so that the provider issues no root password. */
  sshKeys: string[];
  firewallGroup?: string;
  backupEnabled?: boolean;
  monitoringEnabled?: boolean;
  userData?: string;
  /** The provider fills each `${NAME}` in `userData`. `SERVER_IP: "auto"` becomes the server's address. */
  userDataVariables?: Record<string, string>;
  tags?: string[];
  metadata?: Record<string, string>;
}

export interface NewSnapshot {
  name: string;
  description?: string;
  tags?: string[];
  metadata?: Record<string, string>;
}

export interface ServerFilter {
  tag?: string;
  status?: string;
}

export interface SnapshotFilter {
  tag?: string;
  serverId?: string;
}

/** Times are milliseconds since the Unix epoch. */
export interface MetricQuery {
  metric: string;
  from: number;
  to: number;
}

export interface Route<T> {
  method: HttpRequest["method"];
  path: string;
  reply: z.ZodType<T>;
  body: object | undefined;
}

function route<T>(method: Route<T>["method"], segments: string[], reply: z.ZodType<T>, body?: object): Route<T> {
  // A URL drops these segments however they are escaped, and the request would reach the resource above.
  if (segments.some((segment) => [undefined, "", ".", ".."].includes(segment))) {
    const message = `${method} /${segments.join("/")} lacks an id or a name.`;
    throw usageError("invalid_request", message, "Pass the id or name as the provider lists it.");
  }
  return { method, path: `/${segments.map(encodeURIComponent).join("/")}`, reply, body };
}

/** What RakSmart's guide describes. Fields spread in from `assumedFields` are not part of it. */
export const documented = {
  createServer: (server: NewServer) =>
    route("POST", ["servers"], replies.server, {
      name: server.name,
      region: server.region,
      plan: server.plan,
      ...("image" in server.source ? { image: server.source.image } : assumedFields.source(server.source)),
      ssh_keys: server.sshKeys,
      firewall_group: server.firewallGroup,
      backup_enabled: server.backupEnabled,
      monitoring_enabled: server.monitoringEnabled,
      user_data: server.userData,
      user_data_variables: server.userDataVariables,
      ...assumedFields.labels(server),
    }),
  listServers: ({ tag, status }: ServerFilter, page: number) =>
    route("GET", ["servers"], replies.servers, { tag, status, ...assumedFields.paging(page) }),
  getServer: (id: string) => route("GET", ["servers", id], replies.server),
  power: (id: string, verb: "start" | "stop" | "reboot") => route("POST", ["servers", id, verb], replies.nothing),
  resizeServer: (id: string, plan: string) => route("PUT", ["servers", id], replies.nothing, { plan }),
  deleteServer: (id: string) => route("DELETE", ["servers", id], replies.nothing),
  createSnapshot: (id: string, snapshot: NewSnapshot) =>
    route("POST", ["servers", id, "snapshots"], replies.snapshot, {
      name: snapshot.name,
      description: snapshot.description,
      ...assumedFields.labels(snapshot),
    }),
  listSnapshots: (filter: SnapshotFilter, page: number) =>
    route("GET", ["snapshots"], replies.snapshots, {
      server_id: filter.serverId,
      ...assumedFields.snapshotTag(filter),
      ...assumedFields.paging(page),
    }),
  restoreSnapshot: (id: string, snapshotId: string) =>
    route("POST", ["servers", id, "restore"], replies.nothing, { snapshot_id: snapshotId }),
  addMember: (pool: string, serverId: string, port: number) =>
    route("POST", ["load-balancers", pool, "members"], replies.nothing, { server_id: serverId, port }),
};

// The guide names what follows without a route, or not at all. docs/raksmart.md lists each assumption.

const assumedFields = {
  labels: ({ tags, metadata }: NewServer | NewSnapshot) => ({ tags, metadata }),
  source: ({ snapshotId }: { snapshotId: string }) => ({ snapshot_id: snapshotId }),
  snapshotTag: ({ tag }: SnapshotFilter) => ({ tag }),
  paging: (page: number) => ({ page, per_page: 100 }),
};

export const assumed = {
  updateMetadata: (id: string, metadata: Record<string, string | null>) =>
    route("PATCH", ["servers", id, "metadata"], replies.server, { metadata }),
  metricTotal: (id: string, { metric, from, to }: MetricQuery) =>
    route("GET", ["servers", id, "metrics"], replies.total, {
      metric,
      from: Math.floor(from / SECOND),
      to: Math.ceil(to / SECOND),
    }),
  updateSnapshotMetadata: (id: string, metadata: Record<string, string | null>) =>
    route("PATCH", ["snapshots", id, "metadata"], replies.nothing, { metadata }),
  deleteSnapshot: (id: string) => route("DELETE", ["snapshots", id], replies.nothing),
  getBalancer: (pool: string) => route("GET", ["load-balancers", pool, "members"], replies.balancer),
  removeMember: (pool: string, serverId: string) =>
    route("DELETE", ["load-balancers", pool, "members", serverId], replies.nothing),
};
