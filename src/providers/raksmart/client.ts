import { CreelError, usageError } from "../../support/errors.ts";
import {
  type Caller,
  type ReadOptions,
  type SignedClientOptions,
  signedCaller,
  type Wiring,
  type WriteOptions,
} from "./caller.ts";
import type { SignedBalancer, SignedServer, SignedSnapshot } from "./replies.ts";
import {
  assumed,
  documented,
  type MetricQuery,
  type NewServer,
  type NewSnapshot,
  type Route,
  type ServerFilter,
  type SnapshotFilter,
} from "./routes.ts";

/**
 * RakSmart's signed API (v1), with retries, pacing, a breaker and a brief read cache. Share one client for each key.
 * A write resolves when it is accepted, which may be minutes before it is complete. Failures are `CreelError`s.
 */
export class SignedClient {
  readonly #call: Caller;

  constructor(options: SignedClientOptions);
  /** @internal */
  constructor(options: SignedClientOptions, wiring: Wiring);
  constructor(options: SignedClientOptions, wiring: Wiring = {}) {
    this.#call = signedCaller(options, wiring);
  }

  async listServers(filter: ServerFilter = {}, options?: ReadOptions): Promise<SignedServer[]> {
    return this.#all((page) => documented.listServers(filter, page), options);
  }

  async getServer(id: string, options?: ReadOptions): Promise<SignedServer> {
    return this.#call(documented.getServer(id), options);
  }

  async createServer(server: NewServer, options?: WriteOptions): Promise<SignedServer> {
    if (!server.sshKeys?.length) {
      const message = `${server.name} would have no SSH key, and this client never reveals a root password.`;
      throw usageError("invalid_request", message, "Pass an OpenSSH public key in sshKeys.");
    }
    return this.#call(documented.createServer(server), options);
  }

  async startServer(id: string, options?: WriteOptions): Promise<void> {
    return this.#call(documented.power(id, "start"), options);
  }

  async stopServer(id: string, options?: WriteOptions): Promise<void> {
    return this.#call(documented.power(id, "stop"), options);
  }

  async rebootServer(id: string, options?: WriteOptions): Promise<void> {
    return this.#call(documented.power(id, "reboot"), options);
  }

  async resizeServer(id: string, plan: string, options?: WriteOptions): Promise<void> {
    return this.#call(documented.resizeServer(id, plan), options);
  }

  async deleteServer(id: string, options?: WriteOptions): Promise<void> {
    return this.#call(documented.deleteServer(id), options);
  }

  /** Merges into the server's metadata; null removes a key. */
  async updateMetadata(
    id: string,
    changes: Record<string, string | null>,
    options?: WriteOptions,
  ): Promise<SignedServer> {
    return this.#call(assumed.updateMetadata(id, changes), options);
  }

  /** The sum of a metric, such as `webhook_requests`, over a time range. */
  async metricTotal(id: string, query: MetricQuery, options?: ReadOptions): Promise<number> {
    return this.#call(assumed.metricTotal(id, query), options);
  }

  async listSnapshots(filter: SnapshotFilter = {}, options?: ReadOptions): Promise<SignedSnapshot[]> {
    return this.#all((page) => documented.listSnapshots(filter, page), options);
  }

  async createSnapshot(serverId: string, snapshot: NewSnapshot, options?: WriteOptions): Promise<SignedSnapshot> {
    return this.#call(documented.createSnapshot(serverId, snapshot), options);
  }

  /** Replaces the server's disk. Reboot the server once that is done. */
  async restoreSnapshot(serverId: string, snapshotId: string, options?: WriteOptions): Promise<void> {
    return this.#call(documented.restoreSnapshot(serverId, snapshotId), options);
  }

  /** Merges into the snapshot's metadata; null removes a key. */
  async updateSnapshotMetadata(
    id: string,
    changes: Record<string, string | null>,
    options?: WriteOptions,
  ): Promise<void> {
    return this.#call(assumed.updateSnapshotMetadata(id, changes), options);
  }

  async deleteSnapshot(id: string, options?: WriteOptions): Promise<void> {
    return this.#call(assumed.deleteSnapshot(id), options);
  }

  async getBalancer(pool: string, options?: ReadOptions): Promise<SignedBalancer> {
    return this.#call(assumed.getBalancer(pool), options);
  }

  async addMember(pool: string, serverId: string, port: number, options?: WriteOptions): Promise<void> {
    return this.#call(documented.addMember(pool, serverId, port), options);
  }

  async removeMember(pool: string, serverId: string, options?: WriteOptions): Promise<void> {
    return this.#call(assumed.removeMember(pool, serverId), options);
  }

  async #all<T extends { id: string }>(
    route: (page: number) => Route<{ items: T[]; nextPage: number | undefined }>,
    options: ReadOptions | undefined,
  ): Promise<T[]> {
    // Pages are read at different moments, so an item can be on two of them.
    const found = new Map<string, T>();
    for (let page = 1; ; ) {
      const { items, nextPage } = await this.#call(route(page), options);
      for (const item of items) found.set(item.id, item);
      if (nextPage === undefined || items.length === 0) return [...found.values()];
      if (nextPage <= page) {
        const message = `Page ${page} of ${route(page).path} names page ${nextPage} as the next, so the list has no end.`;
        throw new CreelError("unexpected_reply", message, { hint: "Report this to the provider." });
      }
      page = nextPage;
    }
  }
}
