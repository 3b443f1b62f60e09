import type { Env, Pool, Prices } from "../../config/types.ts";
import { loadLogin } from "../../host/login.ts";
import { CreelError, usageError } from "../../support/errors.ts";
import { Secret } from "../../support/secret.ts";
import { configuredCatalog } from "../configured-catalog.ts";
import type { Provider, Server } from "../provider.ts";
import { checkHostKeys, checkRoutes, checkServices } from "./diagnose.ts";
import { formerHost, type Listed, listedHosts } from "./hosts.ts";
import { type Switch, sshPower } from "./power.ts";
import { Services, type ServicesOptions } from "./raksmart-v2.ts";
import { type Reach, sshReach } from "./reach.ts";
import { usualSshFiles } from "./routes.ts";

interface SshProviderOptions extends Omit<ServicesOptions, "key"> {
  fleet: string;
  pools: Pool[];
  knownHosts?: string | undefined;
  sshConfig?: boolean | undefined;
  env: Env;
  prices?: Prices | undefined;
  reach?: Reach;
}

/** Machines that exist already. Creel never creates or deletes one. */
export function sshProvider(options: SshProviderOptions): Provider {
  const { fleet, pools, env, prices, url, clock, notify, transport } = options;
  const files = usualSshFiles(env, options);
  let listing: Promise<Listed[]> | undefined;
  const hosts = () => {
    listing ??= listedHosts(fleet, pools, files).then((listed) => {
      for (const { warning } of listed) if (warning) notify?.(warning);
      return listed;
    });
    return listing;
  };
  const hostOf = async ({ id }: Server) => (await hosts()).find(({ server }) => server.id === id);
  const declared = pools.flatMap((pool) => pool.hosts);
  const switchable = declared.some(({ raksmartService }) => raksmartService !== undefined);
  const { reach = sshReach(async () => loadLogin({ env, hosts: (await hosts()).map(({ server }) => server.ssh) })) } =
    options;

  // Opened on first use, so that deploying needs no key.
  let opened: Services | undefined;
  const services = () => {
    opened ??= new Services({ url, key: keyIn(env), clock, notify, transport });
    return opened;
  };

  function switchOf(server: Server): Switch {
    const service = declared.find(({ instance }) => instance === server.id)?.raksmartService;
    if (service === undefined) {
      const message = `${server.name} names no RakSmart service, so Creel cannot start, stop or reboot it.`;
      throw usageError("unsupported", message, "Set raksmartService on the host, or use its provider's console.");
    }
    const api = services();
    return {
      ask: (verb, signal) => api.ask(service, verb, signal),
      async answers(signal) {
        const host = await hostOf(server);
        return host !== undefined && reach(server.name, host.server.ssh, signal);
      },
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

    hosts: { formerHost: (server, login) => formerHost(server, login, files) },

    servers: async (signal) => Promise.all((await hosts()).map((host) => observe(host, signal))),

    async settled(server, signal) {
      const host = await hostOf(server);
      return host && observe(host, signal);
    },

    catalog: async () => configuredCatalog(prices),

    diagnose: async (signal) => [
      ...checkRoutes(await hosts()),
      await checkHostKeys(await hosts(), files.knownHosts),
      ...(switchable ? [await checkServices(await hosts(), services, signal)] : []),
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
