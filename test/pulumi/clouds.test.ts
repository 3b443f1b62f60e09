import { Fleet } from "creel/pulumi";
import { expect, test } from "vitest";
import { DigitalOceanEmulator } from "../support/digitalocean/emulator.ts";
import { HetznerEmulator } from "../support/hetzner/emulator.ts";
import { tempDir } from "../support/temp.ts";
import { pulumiStack } from "./engine.ts";

// The emulator's servers have no machines behind them here, so the pool is empty.
test("Hetzner's key, firewall, network and load balancer are made, mended and removed", async () => {
  await using hetzner = new HetznerEmulator({ quirks: { durations: { default: 0 } } });
  const web = { instances: 0, loadBalancer: { name: "front", allowPlainHttp: true } };
  const settings = { name: "acme", provider: { type: "hetzner", url: await hetzner.listen() }, pools: { web } };
  const stack = await pulumiStack({ dir: tempDir(), env: { HCLOUD_TOKEN: hetzner.token } });
  const program = () => void new Fleet("f", settings);
  const counts = () =>
    ["ssh_keys", "firewalls", "networks", "load_balancers"].map((kind) => hetzner.project[kind].length);

  await stack.up(program);
  expect(counts()).toEqual([1, 1, 1, 1]);

  hetzner.project.firewalls[0].rules = [];
  await stack.refresh();
  expect((await stack.up(program)).steps).toEqual({ "Foundation f": "update" });
  expect(hetzner.project.firewalls[0].rules).toContainEqual(expect.objectContaining({ port: "22" }));

  delete web.loadBalancer;
  await stack.up(program);
  expect(counts()).toEqual([1, 1, 0, 0]);

  await stack.destroy();
  expect(counts()).toEqual([0, 0, 0, 0]);
});

test("DigitalOcean's key, firewall and load balancer are made, mended and removed", async () => {
  await using cloud = new DigitalOceanEmulator({ quirks: { durations: { default: 0 } } });
  const web = { instances: 0, loadBalancer: { name: "front", allowPlainHttp: true } };
  const settings = { name: "acme", provider: { type: "digitalocean", url: await cloud.listen() }, pools: { web } };
  const stack = await pulumiStack({ dir: tempDir(), env: { DIGITALOCEAN_TOKEN: cloud.token } });
  const program = () => void new Fleet("f", settings);
  const counts = () => ["ssh_keys", "firewalls", "load_balancers"].map((kind) => cloud.account[kind].length);

  await stack.up(program);
  expect(counts()).toEqual([1, 1, 1]);

  cloud.account.firewalls[0].outbound_rules = [];
  await stack.refresh();
  expect((await stack.up(program)).steps).toEqual({ "Foundation f": "update" });
  expect(cloud.account.firewalls[0].outbound_rules).toHaveLength(3);

  await stack.destroy();
  expect([...counts(), cloud.account.tags.size]).toEqual([0, 0, 0, 0]);
});
