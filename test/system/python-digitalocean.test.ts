import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { describe, expect, test } from "vitest";
import { undiciTransport } from "../../src/providers/http/transport.ts";
import {
  balancerSpec,
  serverSpec,
  sharedSpec,
  signal,
  simulatedDigitalOcean,
} from "../support/digitalocean/simulated.ts";
import { labelsIn } from "../support/digitalocean/tags.ts";
import { lacks } from "../support/requires.ts";

const PYTHON = "/usr/bin/python3";

const SEE_ALL = `{
  "droplets": [[d.name, d.status, d.size_slug, d.disk, d.ip_address, d.tags] for d in manager.get_all_droplets(tag_name="creel:acme")],
  "snapshots": [[i.name.split()[0], i.regions] for i in manager.get_my_images()],
  "firewalls": [[f.tags, [r.ports for r in f.inbound_rules], [r.protocol for r in f.outbound_rules]] for f in manager.get_all_firewalls()],
  "balancers": [[b.health_check.path, b.droplet_ids] for b in manager.get_all_load_balancers()],
  "keys": len(manager.get_all_sshkeys()),
}`;

/** The provider and the Python client, both over a socket to one emulator. */
async function setUp() {
  const { emulator, clock, open, account } = simulatedDigitalOcean();
  const url = await emulator.listen();
  const send = undiciTransport();
  const provider = open("acme", { url, transport: (request) => clock.hold(send(request)) });
  const python = async (expression) => {
    const program = `import digitalocean, json\nmanager = digitalocean.Manager()\nprint(json.dumps(${expression}))`;
    const env = { DIGITALOCEAN_END_POINT: url, DIGITALOCEAN_ACCESS_TOKEN: emulator.token };
    return JSON.parse((await promisify(execFile)(PYTHON, ["-c", program], { env })).stdout);
  };
  return { emulator, account, provider, python };
}

describe.skipIf(lacks(PYTHON, "/usr/lib/python3/dist-packages/digitalocean"))("python3-digitalocean", () => {
  test("sees the fleet that the provider made, and then sees it gone", async () => {
    const { emulator, provider, python } = await setUp();
    await provider.shared.ensure(sharedSpec({ balancers: [balancerSpec()] }), signal);
    emulator.fail("POST /droplets", "lost-reply");
    const create = (n) => provider.lifecycle.create(serverSpec(n), signal);
    const [first, two] = [await create(1), await create(2)];
    const one = await provider.lifecycle.label(first, { Mixed: "Case.1" }, signal);
    await provider.balancers.add("front", one, signal);
    await provider.snapshots.create(one, { name: "nightly", labels: {} }, signal);
    await provider.power.stop(await provider.lifecycle.resize(two, "s-4vcpu-8gb", signal), signal);

    const seen = await python(SEE_ALL);
    expect(seen).toEqual({
      droplets: [
        ["acme-web-1", "active", "s-2vcpu-4gb", 80, one.ssh.address, expect.any(Array)],
        ["acme-web-2", "off", "s-4vcpu-8gb", 80, two.ssh.address, expect.any(Array)],
      ],
      snapshots: [["nightly", ["fra1"]]],
      firewalls: [[["creel:acme"], ["22", "18789"], ["tcp", "udp", "icmp"]]],
      balancers: [["/startupz", [Number(one.id)]]],
      keys: 1,
    });
    expect(labelsIn(seen.droplets[0].at(-1))).toEqual(one.labels);

    await Promise.all([one, two].map((server) => provider.lifecycle.delete(server, signal)));
    await provider.shared.prune(undefined, signal);
    expect(await python(SEE_ALL)).toEqual({ ...seen, droplets: [], firewalls: [], balancers: [], keys: 0 });
  });

  test("makes a namesake with the fleet's tag, which the provider leaves alone", async () => {
    const { emulator, account, provider, python } = await setUp();
    const order =
      'name="acme-web-1", region="fra1", size_slug="s-1vcpu-1gb", image="debian-12-x64", tags=["creel:acme"]';
    await python(`digitalocean.Droplet(${order}).create()`);
    await emulator.idle();
    await provider.shared.ensure(sharedSpec(), signal);
    expect(await provider.servers(signal)).toEqual([]);
    await provider.lifecycle.delete(await provider.lifecycle.create(serverSpec(1), signal), signal);
    await provider.shared.prune(undefined, signal);
    expect(account.droplets).toMatchObject([{ size: { slug: "s-1vcpu-1gb" }, tags: ["creel:acme"] }]);
  });
});
