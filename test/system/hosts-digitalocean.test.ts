import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { keyFromLabel } from "../../src/host/keys.ts";
import { Label } from "../../src/model/labels.ts";
import { GATEWAY_PORT } from "../../src/openclaw/gateway.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { DigitalOceanEmulator } from "../support/digitalocean/emulator.ts";
import { labelsIn } from "../support/digitalocean/tags.ts";
import { knock, servedKeys } from "../support/nspawn/checks.ts";
import { type Lab, openLab } from "../support/nspawn/lab.ts";
import { openclawLayer } from "../support/nspawn/layers.ts";
import { type LabMachines, labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { serveMirror } from "../support/nspawn/mirror.ts";
import { serveModel } from "../support/nspawn/model.ts";
import { fleetFiles, type Operator, operator } from "../support/nspawn/operator.ts";
import { lacks } from "../support/requires.ts";

const NAME = "acme-web-1";

describe.skipIf(lacks(...NEEDS))("the life of a droplet, with real OpenClaw", { timeout: 20 * MINUTE }, () => {
  const stack = new AsyncDisposableStack();
  let lab: Lab;
  let machines: LabMachines;
  let cloud: DigitalOceanEmulator;
  let ana: Operator;

  const droplet = () => cloud.account.droplets[0];
  const machine = () => machines.get(droplet().id);
  const labelledKey = () => keyFromLabel(labelsIn(droplet().tags)[Label.hostKey]);
  const say = async (message) => (await ana.must("chat", NAME, message, "--conversation", "ana")).reply;

  beforeAll(async () => {
    lab = stack.use(await openLab());
    // Installing onto a stock image is the same on every cloud, and the Hetzner suite does it.
    machines = await labMachines(lab, { "debian-13-x64": await openclawLayer() });
    cloud = stack.use(new DigitalOceanEmulator({ machines, quirks: { durations: { default: 0 } } }));
    const url = await cloud.listen();
    await lab.admit(url);
    const model = await lab.admit(stack.use(await serveModel()).url);
    const npm_config_registry = await lab.admit(stack.use(await serveMirror()).url);
    const files = fleetFiles(model, { provider: { type: "digitalocean", url }, pools: { web: { instances: 1 } } });
    ana = stack.use(
      operator(lab, files, {
        DIGITALOCEAN_TOKEN: cloud.token,
        MODEL_KEY: "the-model-key-of-acme",
        npm_config_registry,
      }),
    );
  }, 20 * MINUTE);
  afterAll(() => stack.disposeAsync());

  test("up gives an agent that answers, behind the firewall, with its host key in the tags", async () => {
    await ana.must("up");
    expect(await say("Say pong")).toMatch(/^pong/);
    expect(await knock(lab, machine(), GATEWAY_PORT)).toBe("dropped");
    expect(await servedKeys(lab, machine())).toEqual([labelledKey()]);
    expect((await ana.must("plan", "--check")).changes).toEqual([]);
    expect(JSON.stringify(await ana.must("inventory"))).toContain(machine().address);
  });

  test("it remembers the conversation after hibernation, on a new droplet", async () => {
    const old = droplet().id;
    await ana.must("snapshot", "create", "--server", NAME, "--name", "good");
    await say("Say later");
    await ana.must("sleep", NAME, "--hibernate");
    expect(cloud.account.droplets).toEqual([]);
    await ana.must("wake", NAME);
    expect(droplet().id).not.toBe(old);
    expect(await say("Say awake")).toContain("has 2 earlier messages");
  });

  test("the old droplet's snapshot is restored, though cloud-init brings back a retired host key", async () => {
    const { user_data } = cloud.calls.findLast(({ route }) => route === "POST /droplets").body;
    await ana.must("snapshot", "restore", "--server", NAME, "--snapshot", "good", "--no-forensic");
    expect(await servedKeys(lab, machine())).toEqual([labelledKey()]);
    expect(user_data).not.toContain(labelledKey());
    expect(await say("Say restored")).toContain("has 1 earlier message");
  });
});
