import { GATEWAY_PORT } from "../../openclaw/gateway.ts";
import { type Clock, MINUTE } from "../../support/clock.ts";
import { assertFormat, CreelError, hasCode } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import { LABEL_FORMAT, Label, ownership } from "../labels.ts";
import type { Labels, Server } from "../provider.ts";
import { Watch } from "../watch.ts";
import type { SignedClient } from "./client.ts";
import type { SignedServer } from "./replies.ts";

/** Builds take up to five minutes by the guide. */
const PATIENCE = 20 * MINUTE;
/** How often a write is sent again after someone else's operation got in first. */
const MOST_COLLISIONS = 3;

const STATUSES = new Map<string, Server["status"]>([
  ["building", "building"],
  ["running", "running"],
  ["stopped", "stopped"],
  ["error", "failed"],
]);

export function toServer(server: SignedServer): Server {
  const { id, name, plan, region, sshUser: user, sshPort: port } = server;
  const address = server.ipv4 ?? server.ipv6;
  const privilege = user === "root" ? "root" : "none";
  return {
    id,
    name,
    status: STATUSES.get(server.status) ?? "busy",
    plan,
    region,
    labels: server.metadata,
    createdAt: server.createdAt ?? 0,
    ssh: address === undefined ? undefined : { address, port, user, privilege, gatewayPort: GATEWAY_PORT },
    privateAddress: server.privateIpv4,
  };
}

const isSettled = ({ status }: Server) => status !== "building" && status !== "busy";

/** For `.catch`, where a missing resource is an answer. */
export function orMissing(error: unknown): undefined {
  if (hasCode(error, "not_found")) return undefined;
  throw error;
}

/** One fleet's share of an account: which resources are its own, and how to wait for its servers. */
export class Account {
  readonly client: SignedClient;
  readonly clock: Clock;
  /** Narrows lists on the provider's side. It proves nothing: ownership is the label. */
  readonly tag: string;
  readonly #fleet: string;
  readonly #watch: Watch<Server>;

  constructor(fleet: string, client: SignedClient, clock: Clock) {
    this.client = client;
    this.clock = clock;
    this.tag = `creel:${fleet}`;
    this.#fleet = fleet;
    this.#watch = new Watch({ clock, list: (signal) => this.servers(signal, true) });
  }

  /** The tags and metadata that make a new resource ours. */
  mark(labels: Labels): { tags: string[]; metadata: Record<string, string> } {
    return { tags: [this.tag], metadata: { ...labels, ...ownership(this.#fleet) } };
  }

  owns({ name, labels }: { name: string; labels: Labels }): boolean {
    if (labels[Label.fleet] !== this.#fleet) return false;
    assertFormat(name, Number(labels[Label.format] ?? LABEL_FORMAT), LABEL_FORMAT);
    return true;
  }

  assertOwns(resource: { name: string; labels: Labels }): void {
    if (this.owns(resource)) return;
    throw new CreelError("not_ours", `${resource.name} lacks the label ${Label.fleet}=${this.#fleet}.`, {
      hint: "Creel changes only what carries its fleet's label. Use the provider's console for anything else.",
    });
  }

  async servers(signal: AbortSignal, fresh = false): Promise<Server[]> {
    const tagged = await this.client.listServers({ tag: this.tag }, { signal, fresh });
    return tagged.map(toServer).filter((server) => this.owns(server));
  }

  /** The server as it is now, checked again for ownership, since the caller's copy may be old. */
  async read({ id }: Pick<Server, "id">, signal: AbortSignal): Promise<Server | undefined> {
    const found = await this.client.getServer(id, { signal, fresh: true }).catch(orMissing);
    const server = found && toServer(found);
    if (server) this.assertOwns(server);
    return server;
  }

  /** Waits until the server is settled and `done`. Undefined if it is gone. */
  async wait(
    { id, name }: Pick<Server, "id" | "name">,
    signal: AbortSignal,
    done: (server: Server) => boolean = () => true,
  ): Promise<Server | undefined> {
    const finished = (server: Server) => isSettled(server) && done(server);
    const deadline = this.clock.now() + PATIENCE;
    while (this.clock.now() < deadline) {
      await this.#watch.until({ signal, timeout: deadline - this.clock.now() }, (servers) => {
        const server = servers.find((listed) => listed.id === id);
        return !server || finished(server);
      });
      // A list can lag and its pages can shift, so it only says when to ask for the server itself.
      const server = await this.read({ id }, signal);
      if (!server || finished(server)) return server;
    }
    throw new CreelError("provider_timeout", `${name} (${id}) is still changing after ${duration(PATIENCE)}.`, {
      hint: "Look at it in the provider's console, then run the command again.",
    });
  }

  async settled(server: Server, signal: AbortSignal): Promise<Server | undefined> {
    // A server known to be changing joins the shared poll without a call of its own.
    const current = isSettled(server) ? await this.read(server, signal) : server;
    return !current || isSettled(current) ? current : this.wait(current, signal);
  }

  /** Runs `act` on the settled server, and again if another operation began in between. */
  async whenSettled<T>(server: Server, signal: AbortSignal, act: (current: Server) => Promise<T>): Promise<T> {
    for (let collisions = 0; ; collisions++) {
      const current = present(server, await this.settled(server, signal));
      try {
        return await act(current);
      } catch (error) {
        if (!hasCode(error, "invalid_state") || collisions >= MOST_COLLISIONS) throw error;
      }
    }
  }

  /** Waits for an accepted operation to end as it should. */
  async outcome(
    server: Pick<Server, "id" | "name">,
    verb: string,
    signal: AbortSignal,
    done: (server: Server) => boolean,
  ): Promise<Server> {
    const ended = present(server, await this.wait(server, signal, (seen) => seen.status === "failed" || done(seen)));
    if (ended.status !== "failed") return ended;
    throw new CreelError("server_failed", `The provider failed to ${verb} ${server.name} (${server.id}).`, {
      hint: `Look at it in the provider's console, or remove it with \`creel server delete --server ${server.name}\`.`,
    });
  }
}

function present({ id, name }: Pick<Server, "id" | "name">, found: Server | undefined): Server {
  if (found) return found;
  throw new CreelError("not_found", `${name} (${id}) no longer exists at the provider.`, {
    hint: "Run `creel plan` to see how the fleet stands.",
  });
}
