import { onTestFinished } from "vitest";
import { generateKeyPair } from "../../../src/host/keys.ts";
import { Label } from "../../../src/model/labels.ts";
import { hetznerProvider } from "../../../src/providers/hetzner/provider.ts";
import { ownership } from "../../../src/providers/labels.ts";
import { Secret } from "../../../src/support/secret.ts";
import { SimClock } from "../sim-clock.ts";
import { HetznerEmulator } from "./emulator.ts";

export const { signal } = new AbortController();
export const loginKey = generateKeyPair().publicKey;
const bootKey = generateKeyPair();

export function serverSpec(suffix, changes = {}, fleet = "acme") {
  const name = `${fleet}-web-${suffix}`;
  const labels = { ...ownership(fleet), [Label.pool]: "web", [Label.instance]: name };
  return { name, region: "fsn1", plan: "cx23", source: { image: undefined }, labels, loginKey, bootKey, ...changes };
}

export function sharedSpec(changes = {}) {
  return { loginKey, sshRanges: ["192.0.2.0/24"], regions: ["fsn1"], balancers: [], ...changes };
}

export function balancerSpec(changes = {}) {
  return {
    name: "front",
    region: "fsn1",
    certificate: undefined,
    allowPlainHttp: true,
    trustedProxies: [],
    ...changes,
  };
}

/** An empty project on a simulated clock, for one test. Each `open` is another process. */
export function simulatedHetzner({ clock = new SimClock(), ...options } = {}) {
  const emulator = new HetznerEmulator({ clock, ...options });
  onTestFinished(() => emulator[Symbol.asyncDispose]());
  const notices = [];
  const open = (fleet = "acme", token = emulator.token) =>
    hetznerProvider({
      fleet,
      url: "http://127.0.0.1/v1",
      token: new Secret(token),
      clock,
      notify: (notice) => notices.push(notice),
      transport: emulator.transport,
    });
  const provider = open();
  return {
    clock,
    emulator,
    project: emulator.project,
    notices,
    open,
    provider,
    create: (suffix = 1, changes = {}) => provider.lifecycle.create(serverSpec(suffix, changes), signal),
    /** The requests to a route that took effect. */
    accepted: (route) => emulator.calls.filter((call) => call.route === route && call.status < 300),
    writes: () => emulator.calls.filter(({ route }) => !route.startsWith("GET")),
  };
}

/** The same, with the fleet's firewall and key in place. */
export async function preparedHetzner(options = {}, shared = {}) {
  const cloud = simulatedHetzner(options);
  await cloud.provider.shared.ensure(sharedSpec(shared), signal);
  return cloud;
}
