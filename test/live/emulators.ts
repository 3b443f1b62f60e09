import { onTestFinished } from "vitest";
import { DigitalOceanEmulator } from "../support/digitalocean/emulator.ts";
import { HetznerEmulator } from "../support/hetzner/emulator.ts";
import { signedHeaders, testSandbox } from "../support/sandbox.ts";
import { standinCache } from "../support/standin.ts";
import { hurriedClock, localMachines, tampered } from "./rig.ts";

// Each function gives an account for `runLive`. `rules` are those of `tampered`, and `left` lists what the account has.

const KINDS = ["servers", "primary_ips", "ssh_keys", "firewalls", "networks", "load_balancers"];

export async function hetzner(quirks = {}, rules = {}) {
  const clock = hurriedClock();
  const { machines, faults, route } = await localMachines(clock);
  const emulator = new HetznerEmulator({ clock, machines, quirks: { durations: { default: 0 }, ...quirks } });
  onTestFinished(() => emulator[Symbol.asyncDispose]());
  const { project, token } = emulator;
  return {
    ...{ provider: "hetzner", clock, route, faults, emulator, project, env: { HCLOUD_TOKEN: token } },
    url: await tampered(await emulator.listen(), rules),
    writes: () => emulator.calls.filter(({ route }) => !route.startsWith("GET")),
    left: () => [
      ...KINDS.flatMap((kind) => project[kind]),
      ...project.images.filter(({ type }) => type === "snapshot"),
    ],
  };
}

export async function raksmart(rules = {}, options = {}) {
  const clock = hurriedClock();
  const sandbox = await testSandbox({ clock, cacheDir: standinCache(), ...options });
  const sign = (path, body) => signedHeaders(sandbox, clock.now(), path, body);
  return {
    ...{ provider: "raksmart", clock, sandbox },
    env: { RAKSMART_API_KEY: sandbox.key, RAKSMART_API_SECRET: sandbox.secret },
    url: await tampered(sandbox.url, rules, sign),
    left: () => [...sandbox.state.servers, ...sandbox.state.snapshots],
  };
}

export async function digitalocean(quirks = {}) {
  const clock = hurriedClock();
  const { machines, faults, route } = await localMachines(clock);
  const emulator = new DigitalOceanEmulator({ clock, machines, quirks: { durations: { default: 0 }, ...quirks } });
  onTestFinished(() => emulator[Symbol.asyncDispose]());
  const { account, token } = emulator;
  return {
    ...{ provider: "digitalocean", clock, route, faults, account, env: { DIGITALOCEAN_TOKEN: token } },
    url: await emulator.listen(),
    left: () => [
      ...["droplets", "ssh_keys", "firewalls", "load_balancers"].flatMap((kind) => account[kind]),
      ...account.images.filter(({ type }) => type === "snapshot"),
      ...account.tags.values(),
    ],
  };
}
