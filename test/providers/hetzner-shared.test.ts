import { describe, expect, test } from "vitest";
import { generateKeyPair } from "../../src/host/keys.ts";
import { validating, violations } from "../support/hetzner/openapi.ts";
import {
  balancerSpec,
  preparedHetzner,
  serverSpec,
  sharedSpec,
  signal,
  simulatedHetzner,
} from "../support/hetzner/simulated.ts";

const balanced = sharedSpec({ balancers: [balancerSpec()] });
const KINDS = ["servers", "primary_ips", "load_balancers", "networks", "firewalls", "ssh_keys"];
const leftIn = (project) => KINDS.flatMap((kind) => project[kind].map(() => kind));
const planned = async ({ open }, spec) =>
  (await open().shared.plan(spec, signal)).map(({ action, kind }) => `${action} ${kind}`);

function addCertificate(project) {
  const fields = { certificate: null, not_valid_before: null, not_valid_after: null, fingerprint: null };
  return project.add("certificates", { name: "agents", domain_names: ["agents.example.com"], used_by: [], ...fields });
}

describe("shared resources", () => {
  test("are a key and a firewall, and a network and load balancer only when asked for", async () => {
    const cloud = simulatedHetzner();
    expect(await planned(cloud, sharedSpec())).toEqual(["create ssh-key", "create firewall"]);
    expect(cloud.writes()).toEqual([]);
    await cloud.provider.shared.ensure(sharedSpec(), signal);
    expect(await planned(cloud, balanced)).toEqual(["create network", "create load-balancer"]);
    await cloud.provider.shared.ensure(balanced, signal);
    expect(await planned(cloud, balanced)).toEqual([]);
    await cloud.provider.shared.prune(sharedSpec(), signal);
    expect(leftIn(cloud.project)).toEqual(["firewalls", "ssh_keys"]);
  });

  test.for(["lost-reply", "lost-request"])("are made once each after %s", async (fault) => {
    const { provider, emulator, project } = simulatedHetzner();
    for (const kind of KINDS.slice(2)) emulator.fail(`POST /${kind}`, fault);
    await provider.shared.ensure(balanced, signal);
    expect(leftIn(project)).toEqual(KINDS.slice(2));
    expect((await provider.balancers.get("front", signal)).proxyAddresses).toHaveLength(1);
  });

  const drifts = {
    "a port opened in the firewall": ({ firewalls }) =>
      firewalls[0].rules.push({ ...firewalls[0].rules[0], port: "18789" }),
    "a wider SSH range": ({ firewalls }) => firewalls[0].rules[0].source_ips.push("0.0.0.0/0"),
    "a server without the firewall": ({ servers }) => servers[0].public_net.firewalls.pop(),
    "a deleted firewall": ({ servers, firewalls }) => [servers[0].public_net.firewalls.pop(), firewalls.pop()],
    "a deleted key": ({ ssh_keys }) => ssh_keys.pop(),
    "a deleted subnet": ({ networks }) => networks[0].subnets.pop(),
    "a detached load balancer": ({ load_balancers }) => load_balancers[0].private_net.pop(),
    "a deleted service": ({ load_balancers }) => load_balancers[0].services.pop(),
    "another health check": ({ load_balancers }) =>
      Object.assign(load_balancers[0].services[0].health_check.http, { path: "/" }),
    "a second listener": ({ load_balancers: [{ services }] }) => services.push({ ...services[0], listen_port: 8080 }),
  };

  test.for(Object.keys(drifts))("%s shows in the plan and is mended", async (drift) => {
    const cloud = await preparedHetzner({}, balanced);
    await cloud.create();
    const shape = ({ firewalls, servers, ssh_keys, networks, load_balancers: [balancer] }) =>
      structuredClone([
        [firewalls[0].rules, servers[0].public_net.firewalls.length, ssh_keys[0].public_key],
        [networks[0].subnets, balancer.services, balancer.private_net.length],
      ]);
    const before = shape(cloud.project);
    drifts[drift](cloud.project);
    expect(await planned(cloud, balanced)).not.toEqual([]);
    await cloud.open().shared.ensure(balanced, signal);
    expect(shape(cloud.project)).toEqual(before);
    expect(await planned(cloud, balanced)).toEqual([]);
  });

  test("the firewall takes over a hundred ranges, in any spelling", async () => {
    const many = Array.from({ length: 150 }, (_, n) => `192.0.2.${n}`);
    const cloud = await preparedHetzner({}, { sshRanges: [...many, "2001:DB8:0::/48"] });
    expect(cloud.project.firewalls[0].rules.flatMap(({ source_ips }) => source_ips)).toHaveLength(151);
    expect(await planned(cloud, sharedSpec({ sshRanges: ["2001:db8::/48", ...many] }))).toEqual([]);
  });

  test("a new login key replaces the old", async () => {
    const cloud = await preparedHetzner();
    const spec = sharedSpec({ loginKey: `${generateKeyPair().publicKey} ops@example.com\n` });
    await cloud.provider.shared.ensure(spec, signal);
    await cloud.provider.shared.prune(spec, signal);
    expect(cloud.project.ssh_keys).toMatchObject([{ public_key: spec.loginKey.split(" ", 2).join(" ") }]);
  });

  test.for([true, false])("leave nothing after the last server (later API changes: %s)", async (laterChanges) => {
    const cloud = await preparedHetzner({ quirks: { laterChanges, autoDeleteAddresses: false } }, balanced);
    const { provider, project, create } = cloud;
    const servers = await Promise.all([1, 2].map((n) => create(n, { balancer: "front" })));
    await provider.balancers.add("front", servers[0], signal);
    project.primary_ips[0].auto_delete = false;
    await Promise.all(servers.map((server) => provider.lifecycle.delete(server, signal)));
    expect(await planned(cloud, undefined)).toContain("delete address");
    cloud.emulator.fail("DELETE /firewalls/{id}", "resource_in_use", 2);
    await cloud.open().shared.prune(undefined, signal);
    expect(leftIn(project)).toEqual([]);
  });

  test("of another fleet are untouched, including the key that both use", async () => {
    const { open, provider, project, create } = simulatedHetzner();
    const rival = open("rival");
    await rival.shared.ensure(sharedSpec({ balancers: [balancerSpec({ name: "theirs" })] }), signal);
    await rival.lifecycle.create(serverSpec(1, {}, "rival"), signal);
    const before = structuredClone(KINDS.map((kind) => project[kind]));

    const clash = sharedSpec({ balancers: [balancerSpec({ name: "theirs" })] });
    await expect(provider.shared.ensure(clash, signal)).rejects.toMatchObject({ code: "name_taken" });
    expect(await provider.balancers.get("theirs", signal)).toBeUndefined();
    await provider.shared.ensure(balanced, signal);
    await provider.lifecycle.delete(await create(), signal);
    await provider.shared.prune(undefined, signal);
    expect(KINDS.map((kind) => project[kind])).toEqual(before);
  });

  test("stay if someone else's server relies on them", async () => {
    const { open, project, create } = await preparedHetzner({}, balanced);
    await create(1, { balancer: "front" });
    project.servers[0].labels = {};
    await open().shared.prune(undefined, signal);
    expect(leftIn(project)).toEqual(["servers", "primary_ips", "networks", "firewalls"]);
  });
});

describe("a load balancer", () => {
  test.for([
    ["tls_required", { balancers: [balancerSpec({ allowPlainHttp: false })] }],
    ["unknown_certificate", { balancers: [balancerSpec({ certificate: "absent" })] }],
    ["network_zones_differ", { regions: ["fsn1", "ash"], balancers: [balancerSpec()] }],
  ])("is refused as %s before anything is made", async ([code, changes]) => {
    const { provider, writes } = simulatedHetzner();
    for (const verb of ["plan", "ensure"]) {
      await expect(provider.shared[verb](sharedSpec(changes), signal)).rejects.toMatchObject({ code, exitCode: 2 });
    }
    expect(writes()).toEqual([]);
  });

  test("does not mind another pool in another zone", async () => {
    const balancers = [balancerSpec({ regions: ["fsn1", "hel1"] })];
    const { project } = await preparedHetzner({}, { regions: ["fsn1", "hel1", "ash"], balancers });
    expect(project.networks).toMatchObject([{ name: "acme-eu-central" }]);
  });

  test("stops serving plain HTTP once it has a certificate", async () => {
    const cloud = await preparedHetzner({}, balanced);
    const { id } = addCertificate(cloud.project);
    const secure = sharedSpec({ balancers: [balancerSpec({ certificate: "agents" })] });
    await cloud.provider.shared.ensure(secure, signal);
    expect(cloud.project.load_balancers[0].services).toMatchObject([
      {
        protocol: "https",
        listen_port: 443,
        destination_port: 18789,
        health_check: { http: { path: "/startupz" } },
        http: { certificates: [id], sticky_sessions: true },
      },
    ]);
    expect((await cloud.provider.balancers.get("front", signal)).url).toMatch(/^https:/);
    expect(await planned(cloud, secure)).toEqual([]);
  });

  test("reaches members privately, whether they joined at birth or later", async () => {
    const { provider, project, create, emulator } = await preparedHetzner({}, balanced);
    const [born, late] = await Promise.all([create(1, { balancer: "front" }), create(2)]);
    expect(late.privateAddress).toBeUndefined();
    emulator.fail("POST /servers/{id}/actions/attach_to_network", "lost-reply");
    emulator.fail("POST /load_balancers/{id}/actions/add_target", "lost-reply");
    const members = [born, await provider.balancers.attach("front", late, signal)];
    await Promise.all(members.map((server) => provider.balancers.add("front", server, signal)));

    const [{ targets, private_net }] = project.load_balancers;
    expect(targets.map(({ server }) => server.ip).sort()).toEqual(members.map((each) => each.privateAddress).sort());
    expect((await provider.balancers.get("front", signal)).proxyAddresses).toEqual([private_net[0].ip]);
    expect(emulator.calls.filter(({ status }) => status >= 400)).toEqual([]);
  });

  test("reports a member that never becomes healthy", async () => {
    const { provider, project, create } = await preparedHetzner({}, balanced);
    const server = await create();
    project.unhealthy.add(Number(server.id));
    await expect(provider.balancers.add("front", server, signal)).rejects.toMatchObject({ code: "member_unhealthy" });
    expect((await provider.balancers.get("front", signal)).members).toEqual([{ serverId: server.id, healthy: false }]);
  });

  test("says when it is full", async () => {
    const { provider, project, create } = await preparedHetzner({}, balanced);
    const [balancer] = project.load_balancers;
    balancer.load_balancer_type = { ...balancer.load_balancer_type, max_targets: 1 };
    await provider.balancers.add("front", await create(1), signal);
    await expect(provider.balancers.add("front", await create(2), signal)).rejects.toMatchObject({
      code: "balancer_full",
    });
  });
});

test.skipIf(!validating)("the OpenAPI check notices a wrong request or reply", () => {
  const request = { query: new URLSearchParams("dry=1"), body: { name: 7, public_key: "", lables: {} } };
  expect(violations("POST /ssh_keys", request, { status: 201, body: { ssh_key: {} } })).toEqual(
    ["query dry", "request/name", "request.lables", "reply/ssh_key"].map((part) => expect.stringContaining(part)),
  );
});
