import { count } from "../../support/words.ts";
import { findingOf } from "../finding.ts";
import type { ApiOptions } from "../http/bearer.ts";
import type { Provider } from "../provider.ts";
import { hetznerBalancers } from "./balancers.ts";
import { hetznerLifecycle } from "./lifecycle.ts";
import { hetznerPower } from "./power.ts";
import { openProject } from "./project.ts";
import { settle, toServer } from "./server.ts";
import { hetznerShared } from "./shared/shared.ts";
import { hetznerSnapshots } from "./snapshots.ts";

export function hetznerProvider(options: ApiOptions & { fleet: string }): Provider {
  const project = openProject(options);
  return {
    type: "hetzner",
    lifecycle: hetznerLifecycle(project),
    power: hetznerPower(project),
    snapshots: hetznerSnapshots(project),
    balancers: hetznerBalancers(project),
    shared: hetznerShared(project),

    servers: async (signal) => (await project.owned.servers.list(signal)).map(toServer),

    async settled(server, signal) {
      const wire = await settle(project, server, signal);
      return wire && toServer(wire);
    },

    catalog: (signal) => project.offer.catalog(signal),

    async diagnose(signal) {
      try {
        const servers = count((await project.owned.servers.list(signal)).length, "server");
        return [{ level: "ok", message: `Hetzner accepts the token, and has ${servers} of this fleet.` }];
      } catch (error) {
        return [findingOf(error)];
      }
    },

    // Polls end with their last waiter, and idle sockets hold no process open.
    async [Symbol.asyncDispose]() {},
  };
}
