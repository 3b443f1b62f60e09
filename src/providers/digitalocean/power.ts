import { LIST_LAG } from "../inventory.ts";
import type { Power, Server } from "../provider.ts";
import { beforeCuttingPower, SHUTDOWN_DEADLINE } from "../shutdown.ts";
import { tolerating } from "../writes.ts";
import type { Account } from "./account.ts";
import { command, toServer, withDroplet } from "./droplet.ts";
import { notInTime } from "./errors.ts";
import type { Droplet } from "./owned.ts";

type Switch = (account: Account, droplet: Droplet, signal: AbortSignal) => Promise<Droplet>;

/** Undefined if the droplet does not get that status in time. An action can end before the status follows. */
async function reach(account: Account, droplet: Droplet, wanted: string, timeout: number, signal: AbortSignal) {
  const { droplets } = account;
  const isThere = ({ status, locked }: Droplet) => status === wanted && !locked;
  const last = (await droplets.until(droplet.id, isThere, { signal, timeout })) ?? droplets.gone(droplet.name);
  return last.status === wanted ? last : undefined;
}

export const turnOn: Switch = async (account, droplet, signal) => {
  if (droplet.status === "active") return droplet;
  await command(account, droplet, { type: "power_on" }, signal).catch(tolerating("already"));
  const started = await reach(account, droplet, "active", LIST_LAG, signal);
  if (started) return started;
  throw notInTime(`start ${droplet.name}`);
};

export const turnOff: Switch = async (account, droplet, signal) => {
  if (droplet.status === "off") return droplet;
  // The action promises only that the guest was asked.
  await command(account, droplet, { type: "shutdown" }, signal).catch(tolerating("already", "errored"));
  const off = await reach(account, droplet, "off", SHUTDOWN_DEADLINE, signal);
  if (off) return off;

  const { set } = await account.droplets.require(droplet, signal);
  beforeCuttingPower(droplet.name, { before: droplet.set.labels, now: set.labels }, account.notify);
  await command(account, droplet, { type: "power_off" }, signal).catch(tolerating("already"));
  const cut = await reach(account, droplet, "off", LIST_LAG, signal);
  if (cut) return cut;
  throw notInTime(`power ${droplet.name} off`);
};

/** Nothing shows whether a guest heeded DigitalOcean's own reboot. */
const reboot: Switch = async (account, droplet, signal) =>
  turnOn(account, await turnOff(account, droplet, signal), signal);

export function dropletPower(account: Account): Power {
  const offer = (work: Switch) => (server: Server, signal: AbortSignal) =>
    withDroplet(account, server, signal, async (droplet) =>
      toServer(account, await work(account, droplet, signal), signal),
    );
  return { start: offer(turnOn), stop: offer(turnOff), reboot: offer(reboot) };
}
