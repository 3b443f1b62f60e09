import { expect, test } from "vitest";
import { SECOND } from "../../src/support/clock.ts";
import { reachesMember, reachesOut } from "../support/digitalocean/networking.ts";
import {
  balancerSpec,
  loginKey,
  preparedDigitalOcean,
  serverSpec,
  sharedSpec,
  signal,
  simulatedDigitalOcean,
} from "../support/digitalocean/simulated.ts";

const BALANCED = { balancers: [balancerSpec()] };
const planned = async (provider, spec) =>
  (await provider.shared.plan(spec, signal)).map(({ action, kind }) => `${action} ${kind}`);

test("the firewall admits SSH and the load balancer alone, and lets everything out", async () => {
  const { account, create, provider, open } = await preparedDigitalOcean({}, BALANCED);
  await provider.balancers.add("front", await create(), signal);
  const [[droplet], [balancer], [firewall]] = [account.droplets, account.load_balancers, account.firewalls];
  expect([reachesOut(account, droplet), reachesMember(account, balancer, droplet)]).toEqual([true, true]);
  expect(firewall.inbound_rules).toEqual([
    { protocol: "tcp", ports: "22", sources: { addresses: ["192.0.2.0/24"] } },
    { protocol: "tcp", ports: "18789", sources: { load_balancer_uids: [balancer.id] } },
  ]);
  expect(await provider.balancers.get("front", signal)).toMatchObject({ url: "http://203.0.113.1" });
  expect(await planned(provider, sharedSpec(BALANCED))).toEqual([]);

  firewall.outbound_rules = [];
  expect(reachesOut(account, droplet)).toBe(false);
  await open().shared.ensure(sharedSpec(BALANCED), signal);
  expect(reachesOut(account, droplet)).toBe(true);
});

test("drift is mended, and what a person added besides stays", async () => {
  const { account, open } = await preparedDigitalOcean({}, BALANCED);
  const [[balancer], [firewall]] = [account.load_balancers, account.firewalls];
  firewall.outbound_rules[0].ports = "1-65535";
  firewall.inbound_rules.reverse();
  expect(await planned(open(), sharedSpec(BALANCED))).toEqual([]);

  Object.assign(balancer, { size_unit: 3, health_check: { ...balancer.health_check, path: "/" } });
  Object.assign(firewall, { tags: [account.ensureTag("theirs")], droplet_ids: [7] });
  expect(await planned(open(), sharedSpec(BALANCED))).toEqual(["update load-balancer", "update firewall"]);
  await open().shared.ensure(sharedSpec(BALANCED), signal);
  expect(balancer).toMatchObject({ size_unit: 3, health_check: { path: "/startupz" } });
  expect(firewall).toMatchObject({ tags: ["creel:acme", "theirs"], droplet_ids: [7] });

  await open().shared.prune(undefined, signal);
  expect([account.load_balancers, account.firewalls]).toEqual([[], [firewall]]);
});

test("a stranger's look-alikes are never used, changed or deleted", async () => {
  const { account, provider, open, create } = simulatedDigitalOcean();
  await open("acme-ssh").shared.ensure(sharedSpec(BALANCED), signal);
  const other = await open("acme-ssh").lifecycle.create(serverSpec(1), signal);
  account.setTags(account.droplets[0], [...account.droplets[0].tags, account.ensureTag("creel:acme")]);
  for (const name of ["front", "acme-front", "acme-front-creel-00000000"])
    account.add("load_balancers", { ...account.load_balancers[0], id: `id-${name}`, name });
  for (const name of ["acme-ssh", "acme-ssh-creel-00000000"])
    account.add("firewalls", { ...account.firewalls[0], id: `id-${name}`, name });
  account.ssh_keys[0].name = "acme-key";
  const theirs = () => structuredClone([account.droplets, account.load_balancers, account.firewalls, account.ssh_keys]);
  const before = theirs();

  await provider.shared.ensure(sharedSpec(BALANCED), signal);
  const server = await create();
  expect(await provider.servers(signal)).toEqual([server]);
  await provider.balancers.add("front", server, signal);
  for (const each of [server, other]) await provider.lifecycle.delete(each, signal);
  await provider.shared.prune(undefined, signal);
  expect(theirs()).toEqual(before);
});

test("two processes that each make a firewall and a load balancer agree on which stay", async () => {
  const { account, open } = simulatedDigitalOcean({ quirks: { listLag: 20 * SECOND } });
  await Promise.all([open(), open()].map(({ shared }) => shared.ensure(sharedSpec(BALANCED), signal)));
  const [balancer] = account.load_balancers;
  expect(await planned(open(), sharedSpec(BALANCED))).toEqual(["delete load-balancer", "delete firewall"]);
  await open().shared.prune(sharedSpec(BALANCED), signal);
  expect([account.load_balancers, account.firewalls.length, account.ssh_keys.length]).toEqual([[balancer], 1, 1]);
});

test("a load balancer whose build failed is replaced", async () => {
  const { account, emulator, provider } = simulatedDigitalOcean();
  emulator.fail("POST /load_balancers", "failed-action");
  await expect(provider.shared.ensure(sharedSpec(BALANCED), signal)).rejects.toMatchObject({ code: "action_failed" });
  await provider.shared.ensure(sharedSpec(BALANCED), signal);
  await provider.shared.prune(sharedSpec(BALANCED), signal);
  expect(account.load_balancers).toMatchObject([{ status: "active" }]);
});

test("a load balancer takes more than ten members, and a certificate by its name", async () => {
  const { account, create, provider } = simulatedDigitalOcean();
  const { id } = account.add("certificates", { name: "ours" });
  await provider.shared.ensure(sharedSpec({ balancers: [balancerSpec({ certificate: "ours" })] }), signal);
  await Promise.all(
    Array.from({ length: 12 }, async (_, n) => provider.balancers.add("front", await create(n), signal)),
  );
  expect(await provider.balancers.get("front", signal)).toMatchObject({
    url: "https://203.0.113.1",
    members: { length: 12 },
  });
  expect(account.load_balancers[0].forwarding_rules).toMatchObject([{ entry_port: 443, certificate_id: id }]);
});

test.each([
  ["tls_required", { balancers: [balancerSpec({ allowPlainHttp: false })] }],
  ["unknown_certificate", { balancers: [balancerSpec({ certificate: "none" })] }],
  ["network_zones_differ", { ...BALANCED, regions: ["fra1", "ams3"] }],
  ["invalid_request", { balancers: [balancerSpec({ name: "my_front" })] }],
  ["unknown_region", { regions: ["fsn1"] }],
])("%s is refused before anything is made", async (code, changes) => {
  const { provider, writes } = simulatedDigitalOcean();
  await expect(provider.shared.ensure(sharedSpec(changes), signal)).rejects.toMatchObject({ code, exitCode: 2 });
  expect(writes()).toEqual([]);
});

test("keys are listed no more than ten times a minute, and a droplet's order lists none", async () => {
  const { emulator, provider, clock, create, accepted } = await preparedDigitalOcean();
  await create();
  expect(accepted("GET /account/keys")).toHaveLength(1);
  expect(accepted("POST /account/keys")[0].body.public_key).toBe(loginKey);
  for (let n = 0; n < 15; n++) await clock.sleep(3 * SECOND).then(() => planned(provider, sharedSpec()));
  expect(emulator.calls.filter(({ status }) => status === 429)).toEqual([]);
});
