import { homedir } from "node:os";
import { join } from "node:path";
import type { Env, Pool, Prices } from "../../config/types.ts";
import { loadLogin } from "../../host/login.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { Secret } from "../../support/secret.ts";
import { configuredCatalog } from "../configured-catalog.ts";
import type { Provider, Server } from "../provider.ts";
import { checkHostKeys, checkServices } from "./diagnose.ts";
import { type Listed, listedHosts } from "./hosts.ts";
import { type Switch, sshPower } from "./power.ts";
import { Services, type ServicesOptions } from "./raksmart-v2.ts";
import { type Reach, sshReach } from "./reach.ts";

interface SshProviderOptions extends Omit<ServicesOptions, "key"> {
  fleet: string;
  pools: Pool[];
  knownHosts?: string | undefined;
  env: Env;
  prices?: Prices | undefined;
  reach?: Reach;
}

/** Machines that exist already. Creel never creates or deletes one. */
export function sshProvider(options: SshProviderOptions): Provider {
  const { fleet, pools, env, prices, url, clock, notify, transport } = options;
  const { reach = sshReach(() => loadLogin({ env })) } = options;
  const knownHosts = options.knownHosts
    ? [options.knownHosts]
    : [join(env.HOME ?? homedir(), ".ssh", "known_hosts"), "/etc/ssh/ssh_known_hosts"];
  const hosts = listedHosts(fleet, pools, knownHosts);
  const switchable = hosts.some(({ service }) => service !== undefined);
  const hostOf = ({ id }: Server) => hosts.find(({ server }) => server.id === id);

  // Opened on first use, so that deploying needs no key.
  let opened: Services | undefined;
  const services = () => {
    opened ??= new Services({ url, key: keyIn(env), clock, notify, transport });
    return opened;
  };

  function switchOf(server: Server): Switch {
    const host = hostOf(server);
    if (host?.service === undefined) {
      const message = `${server.name} names no RakSmart service, so Creel cannot start, stop or reboot it.`;
      throw usageError("unsupported", message, "Set raksmartService on the host, or use its provider's console.");
    }
    const { service } = host;
    const api = services();
    return {
      ask: (verb, signal) => api.ask(service, verb, signal),
      answers: (signal) => reach(server.name, host.server.ssh, signal),
    };
  }

  /** Only a host that can be started again is called stopped. Any other trouble shows when Creel connects. */
  async function observe({ server, service }: Listed, signal: AbortSignal): Promise<Server> {
    if (service === undefined) return server;
    const answers = await reach(server.name, server.ssh, signal).catch((error: unknown) => {
      if (error instanceof CreelError) return true;
      throw error;
    });
    return answers ? server : { ...server, status: "stopped" };
  }

  return {
    type: "ssh",
    power: switchable ? sshPower(clock, switchOf) : undefined,

    servers: (signal) => Promise.all(hosts.map((host) => observe(host, signal))),

    async settled(server, signal) {
      const host = hostOf(server);
      return host && observe(host, signal);
    },

    catalog: async () => configuredCatalog(prices),

    diagnose: async (signal) => [
      await checkHostKeys(hosts, knownHosts),
      ...(switchable ? [await checkServices(hosts, services, signal)] : []),
    ],

    async [Symbol.asyncDispose]() {},
  };
}

function keyIn(env: Env): Secret {
  const key = env.RAKSMART_API_KEY?.trim();
  if (key) return new Secret(key);
  const message = "Starting, stopping or rebooting a RakSmart host needs RAKSMART_API_KEY.";
  throw usageError("missing_credentials", message, "Set it in the environment, or in .env beside fleet.yaml.");
}
