import { describe, expect, onTestFinished, test } from "vitest";
import { hetznerProvider } from "../../src/providers/hetzner/provider.ts";
import { undiciTransport } from "../../src/providers/http/transport.ts";
import { Secret } from "../../src/support/secret.ts";
import { HetznerEmulator } from "../support/hetzner/emulator.ts";
import { hcloudAt } from "../support/hetzner/hcloud.ts";
import { balancerSpec, serverSpec, sharedSpec, signal } from "../support/hetzner/simulated.ts";
import { lacks } from "../support/requires.ts";
import { SimClock } from "../support/sim-clock.ts";

/** The provider and the CLI, both over a socket to one emulator. */
async function setUp() {
  const clock = new SimClock();
  const emulator = new HetznerEmulator({ clock });
  onTestFinished(() => emulator[Symbol.asyncDispose]());
  const url = await emulator.listen();
  const send = undiciTransport();
  const transport = (request) => clock.hold(send(request));
  const provider = hetznerProvider({ fleet: "acme", url, token: new Secret(emulator.token), clock, transport });
  const hcloud = hcloudAt(url, emulator.token);
  const table = async (noun, columns, ...filter) => {
    const text = await hcloud(noun, "list", "-o", "noheader", "-o", `columns=${columns}`, ...filter);
    return text
      .split("\n")
      .filter(Boolean)
      .map((line) => line.trim().replace(/\s+/g, " "))
      .sort();
  };
  return { emulator, provider, hcloud, table };
}

describe.skipIf(lacks("hcloud"))("Hetzner's own CLI", () => {
  test("sees the fleet that the provider made, and then sees it gone", async () => {
    const { emulator, provider, hcloud, table } = await setUp();
    await provider.shared.ensure(sharedSpec({ balancers: [balancerSpec()] }), signal);
    emulator.fail("POST /servers", "lost-reply");
    const create = (n) => provider.lifecycle.create(serverSpec(n, { balancer: "front" }), signal);
    const [one, two] = await Promise.all([create(1), create(2)]);
    await provider.balancers.add("front", one, signal);
    await provider.snapshots.create(one, { name: "nightly", labels: {} }, signal);
    await provider.power.stop(await provider.lifecycle.resize(two, "cx33", signal), signal);

    expect(await table("server", "name,status,type,ipv4", "-l", "creel-fleet=acme")).toEqual([
      `acme-web-1 running cx23 ${one.ssh.address}`,
      `acme-web-2 off cx33 ${two.ssh.address}`,
    ]);
    expect(await table("network", "name,ip_range,servers")).toEqual(["acme-eu-central 10.77.0.0/16 2 servers"]);
    expect(await hcloud("firewall", "describe", "acme-ssh")).toMatch(/Port:\s+22\s+Source IPs:\s+192\.0\.2\.0\/24/);
    const balancer = await hcloud("load-balancer", "describe", "front");
    for (const fact of [/Path:\s+\/startupz/, /Name:\s+acme-web-1/, /Use Private IP:\s+yes/, /Status:\s+healthy/]) {
      expect(balancer).toMatch(fact);
    }
    const billed = ["server", "load-balancer", "primary-ip", "network", "firewall", "ssh-key"];
    const counts = () => Promise.all(billed.map(async (noun) => (await table(noun, "id")).length));
    expect(await counts()).toEqual([2, 1, 2, 1, 1, 1]);

    await Promise.all([one, two].map((server) => provider.lifecycle.delete(server, signal)));
    await provider.shared.prune(undefined, signal);
    expect(await counts()).toEqual([0, 0, 0, 0, 0, 0]);
    expect(await table("image", "type,description", "-l", "creel-fleet=acme")).toEqual(["snapshot nightly"]);
  });

  test("makes a server that the provider leaves alone", async () => {
    const { provider, hcloud, table } = await setUp();
    await hcloud("server", "create", "--name", "acme-web-1", "--type", "cx23", "--image", "debian-12");
    await provider.shared.ensure(sharedSpec(), signal);
    expect(await provider.servers(signal)).toEqual([]);
    await expect(provider.lifecycle.create(serverSpec(1), signal)).rejects.toMatchObject({ code: "name_taken" });
    await provider.shared.prune(undefined, signal);
    expect(await table("server", "name,status")).toEqual(["acme-web-1 running"]);
  });

  test("is not handed an endpoint other than loopback", () => {
    for (const url of [undefined, "", "https://api.invalid/v1"]) expect(() => hcloudAt(url, "")).toThrow("loopback");
  });
});
