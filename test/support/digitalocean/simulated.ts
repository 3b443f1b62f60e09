import { onTestFinished } from "vitest";
import { digitalOceanProvider } from "../../../src/providers/digitalocean/provider.ts";
import { Secret } from "../../../src/support/secret.ts";
import * as hetzner from "../hetzner/simulated.ts";
import { SimClock } from "../sim-clock.ts";
import { DigitalOceanEmulator } from "./emulator.ts";

export const { signal, loginKey } = hetzner;

export const serverSpec = (suffix, changes = {}, fleet = "acme") =>
  hetzner.serverSpec(suffix, { region: "fra1", plan: "s-2vcpu-4gb", ...changes }, fleet);
export const sharedSpec = (changes = {}) => hetzner.sharedSpec({ regions: ["fra1"], ...changes });
export const balancerSpec = (changes = {}) => hetzner.balancerSpec({ region: "fra1", ...changes });

/** An empty account on a simulated clock, for one test. Each `open` is another process. */
export function simulatedDigitalOcean({ clock = new SimClock(), ...options } = {}) {
  const emulator = new DigitalOceanEmulator({ clock, ...options });
  onTestFinished(() => emulator[Symbol.asyncDispose]());
  const notices = [];
  const open = (fleet = "acme", changes = {}) =>
    digitalOceanProvider({
      fleet,
      url: "http://127.0.0.1/v2",
      token: new Secret(emulator.token),
      clock,
      notify: (notice) => notices.push(notice),
      transport: emulator.transport,
      ...changes,
    });
  const provider = open();
  return {
    clock,
    emulator,
    account: emulator.account,
    notices,
    open,
    provider,
    create: (suffix = 1, changes = {}) => provider.lifecycle.create(serverSpec(suffix, changes), signal),
    snapshot: (server, name = "nightly") => provider.snapshots.create(server, { name, labels: {} }, signal),
    /** The requests to a route that took effect. */
    accepted: (route) => emulator.calls.filter((call) => call.route === route && call.status < 300),
    writes: () => emulator.calls.filter(({ route }) => !route.startsWith("GET")),
  };
}

/** The same, with the fleet's firewall and key in place. */
export async function preparedDigitalOcean(options = {}, shared = {}) {
  const cloud = simulatedDigitalOcean(options);
  await cloud.provider.shared.ensure(sharedSpec(shared), signal);
  return cloud;
}
