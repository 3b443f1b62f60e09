import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { keyFromLabel } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { GATEWAY_PORT } from "../../src/openclaw/gateway.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { HetznerEmulator } from "../support/hetzner/emulator.ts";
import { knock, loginMethods, servedKeys } from "../support/nspawn/checks.ts";
import { type Lab, openLab } from "../support/nspawn/lab.ts";
import { openclawLayer, standinLayer } from "../support/nspawn/layers.ts";
import { type LabMachines, labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { serveMirror } from "../support/nspawn/mirror.ts";
import { serveModel } from "../support/nspawn/model.ts";
import { fleetFiles, greetSkill, type Operator, operator } from "../support/nspawn/operator.ts";
import { lacks } from "../support/requires.ts";

const NAME = "acme-web-1";
const MODEL_KEY = "the-model-key-of-acme";
const PATIENTLY = { timeout: 8 * MINUTE, interval: 3000 };

describe.skipIf(lacks(...NEEDS))("the life of a Hetzner server, with real OpenClaw", { timeout: 20 * MINUTE }, () => {
  const stack = new AsyncDisposableStack();
  let lab: Lab;
  let machines: LabMachines;
  let hetzner: HetznerEmulator;
  let files: Record<string, string>;
  let ana: Operator;

  const server = () => hetzner.project.servers[0];
  const machine = () => machines.get(server().id);
  const labelledKey = () => keyFromLabel(server().labels[Label.hostKey]);
  const say = async (message, conversation = "ana") =>
    (await ana.must("chat", NAME, message, "--conversation", conversation)).reply;

  beforeAll(async () => {
    lab = stack.use(await openLab());
    machines = await labMachines(lab, { "debian-12": standinLayer(stack), "ubuntu-24.04": await openclawLayer() });
    hetzner = stack.use(new HetznerEmulator({ machines, quirks: { durations: { default: 0 } } }));
    const url = await hetzner.listen();
    await lab.admit(url);
    const model = await lab.admit(stack.use(await serveModel()).url);
    const npm_config_registry = await lab.admit(stack.use(await serveMirror()).url);
    const pools = { web: { instances: 1, setup: ["id -un > /etc/set-up-by"] } };
    files = fleetFiles(model, { provider: { type: "hetzner", url }, pools });
    ana = stack.use(operator(lab, files, { HCLOUD_TOKEN: hetzner.token, MODEL_KEY, npm_config_registry }));
  }, 20 * MINUTE);
  afterAll(() => stack.disposeAsync());

  test("up takes the stock image to an agent that answers, and whose tools do not run as root", async () => {
    await ana.must("up");
    expect(await ana.instance()).toMatchObject({ name: NAME, state: "running", healthy: true });
    expect(await say("Say pong")).toMatch(/^pong/);
    expect(await say("Run <<id -un; cat /etc/set-up-by; node --version>>", "tools")).toMatch(/creel\s+root\s+v24\./);
    const log = await machine().console("cat /var/lib/creel/.creel/logs/gateway.log");
    expect(log).toMatch(/shutdown budget at startup.*creel-gateway\.service/);
  });

  test("only SSH is reachable, with a key, and the gateway would stay closed without the firewall", async () => {
    expect(await loginMethods(lab, machine())).toBe("publickey");
    expect(await knock(lab, machine(), GATEWAY_PORT)).toBe("dropped");
    const listeners = await machine().console("ss -Hltun | awk '{ print $5 }'");
    expect(listeners.split("\n")).toContain(`127.0.0.1:${GATEWAY_PORT}`);
    expect(listeners.split("\n").filter((address) => !/^127\.|^\[::1\]|:22$/.test(address))).toEqual([]);
  });

  test("the key from user-data is served no more, and no secret is in user-data or the journal", async () => {
    const { user_data } = hetzner.calls.find(({ route }) => route === "POST /servers").body;
    expect(await servedKeys(lab, machine())).toEqual([labelledKey()]);
    expect(user_data).not.toContain(labelledKey());
    expect(user_data + (await machine().console("journalctl --all; ps -eo args"))).not.toContain(MODEL_KEY);
  });

  test("a second folder with only the token and the SSH key sees the fleet", async () => {
    const CREEL_SSH_KEY = readFileSync(join(ana.dir, ".creel/id_ed25519"), "utf8");
    using ci = operator(lab, files, { HCLOUD_TOKEN: hetzner.token, CREEL_SSH_KEY });
    expect(await ci.instance()).toEqual(await ana.instance());
    expect((await ci.must("plan", "--check")).changes).toEqual([]);
  });

  test("a swapped host key is refused", async () => {
    const key = "/etc/ssh/ssh_host_ed25519_key";
    await machine().console(
      `mv ${key} ${key}.pub /root; ssh-keygen -q -t ed25519 -N '' -f ${key}; systemctl restart ssh`,
    );
    onTestFinished(() => machine().console("mv /root/ssh_host_* /etc/ssh; systemctl restart ssh"));
    const trusted = labelledKey();
    expect(await ana.creel("up")).toMatchObject({ exitCode: 1, json: { error: { code: "host_key_mismatch" } } });
    expect(labelledKey()).toBe(trusted);
  });

  test("the agent comes back by itself after a power cut", async () => {
    await machines.stop(server().id, "hard");
    await machines.start(server().id);
    await expect.poll(ana.instance, PATIENTLY).toMatchObject({ healthy: true });
    expect(await say("Say again")).toContain("has 1 earlier message");
  });

  test("a bad deploy rolls back", async () => {
    const before = await ana.instance();
    ana.write(greetSkill("no-such-program"));
    onTestFinished(() => ana.write(greetSkill()));
    const message = expect.stringContaining("no-such-program");
    expect(await ana.creel("deploy")).toMatchObject({ exitCode: 3, json: { error: { message } } });
    expect(await ana.instance()).toEqual(before);
  });

  test("a snapshot brings back the conversation as it was", async () => {
    await ana.must("snapshot", "create", "--server", NAME, "--name", "good");
    expect(await say("Say later")).toContain("has 2 earlier messages");
    await ana.must("snapshot", "restore", "--server", NAME, "--snapshot", "good");
    expect(await say("Say restored")).toContain("has 2 earlier messages");
  });

  test("a new server on the recycled address connects, and takes over the old one's snapshot", async () => {
    const old = { id: server().id, address: machine().address, key: labelledKey() };
    await ana.must("server", "delete", "--server", NAME);
    // An image that needs no second install. The snapshot brings the real OpenClaw back.
    const fleet = JSON.parse(files["fleet.yaml"]);
    fleet.pools.web.image = "debian-12";
    ana.write({ "fleet.yaml": JSON.stringify(fleet) });
    await ana.must("up");
    expect(server().id).not.toBe(old.id);
    expect(machine().address).toBe(old.address);

    // The snapshot is from another server, so first boot runs again and replaces the key on its disk.
    await ana.must("snapshot", "restore", "--server", NAME, "--snapshot", "good", "--no-forensic");
    expect(labelledKey()).not.toBe(old.key);
    expect(await servedKeys(lab, machine())).toEqual([labelledKey()]);
    expect(await say("Say moved")).toContain("has 2 earlier messages");
  });

  test("move takes the agent to another location and image, though names are unique", async () => {
    const old = server().id;
    const fleet = JSON.parse(files["fleet.yaml"]);
    // This image is Debian too, with OpenClaw installed already.
    Object.assign(fleet.pools.web, { image: "ubuntu-24.04", region: "hel1" });
    ana.write({ "fleet.yaml": JSON.stringify(fleet) });
    await ana.must("move", NAME);
    expect(hetzner.project.servers.map(({ id }) => id === old)).toEqual([false]);
    expect(await ana.instance()).toMatchObject({ name: NAME, healthy: true, server: { region: "hel1" } });
    expect(await say("Say arrived")).toContain("has 3 earlier messages");
    expect((await machine().console("systemctl is-enabled creel-gateway")).trim()).toBe("enabled");
  });
});
