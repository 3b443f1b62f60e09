import { GATEWAY_PORT } from "../../openclaw/gateway.ts";
import { MINUTE } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { Balancers } from "../provider.ts";
import { Watch } from "../watch.ts";
import { type Account, orMissing } from "./account.ts";
import type { SignedBalancer } from "./replies.ts";

const PATIENCE = 3 * MINUTE;

export function balancers(account: Account): Balancers {
  const { client, clock } = account;
  const watches = new Map<string, Watch<SignedBalancer["members"][number]>>();

  function watchFor(name: string) {
    const list = async (signal: AbortSignal) => (await client.getBalancer(name, { signal, fresh: true })).members;
    const watch = watches.get(name) ?? new Watch({ clock, list, pageSize: Infinity });
    watches.set(name, watch);
    return watch;
  }

  return {
    async get(name, signal) {
      const balancer = await client.getBalancer(name, { signal }).catch(orMissing);
      if (!balancer) return undefined;
      // The pool is the user's and may hold other servers, which must not look like ours to remove.
      const ours = new Set((await account.servers(signal)).map(({ id }) => id));
      const members = balancer.members
        .filter(({ serverId }) => ours.has(serverId))
        .map(({ serverId, healthy }) => ({ serverId, healthy }));
      return { name, url: balancer.url, proxyAddresses: balancer.proxyAddresses, members };
    },

    async add(name, server, signal) {
      account.assertOwns(server);
      await client.addMember(name, server.id, GATEWAY_PORT, { signal });
      const healthy = await watchFor(name).until({ signal, timeout: PATIENCE }, (members) =>
        members.some((member) => member.serverId === server.id && member.healthy),
      );
      if (healthy) return;
      const message = `Load balancer ${name} has not found ${server.name} healthy within ${duration(PATIENCE)}.`;
      throw new CreelError("member_unhealthy", message, {
        hint: `Check that the firewall lets it reach port ${GATEWAY_PORT}, and read \`creel logs ${server.name}\`.`,
      });
    },

    async remove(name, server, signal) {
      account.assertOwns(server);
      await client.removeMember(name, server.id, { signal }).catch(orMissing);
    },
  };
}
