import { afterAll, describe, vi } from "vitest";
import { sshConnector } from "../../src/host/connect.ts";
import { generateKeyPair } from "../../src/host/keys.ts";
import { GATEWAY_PORT } from "../../src/openclaw/gateway.ts";
import { systemClock } from "../../src/support/clock.ts";
import { hostContract } from "../host/contract.ts";
import { loginWith, signal } from "../host/fixtures.ts";
import { servedKeys, sudoUser } from "../support/nspawn/checks.ts";
import { openLab } from "../support/nspawn/lab.ts";
import { standinLayer } from "../support/nspawn/layers.ts";
import { labMachines, NEEDS } from "../support/nspawn/machines.ts";
import { serveMirror } from "../support/nspawn/mirror.ts";
import { serveModel } from "../support/nspawn/model.ts";
import { lacks } from "../support/requires.ts";

describe.skipIf(lacks(...NEEDS))("a systemd host, through sudo, with the stand-in gateway", () => {
  const stack = new AsyncDisposableStack();
  afterAll(() => stack.disposeAsync());

  hostContract(async () => {
    const lab = stack.use(await openLab());
    const machines = await labMachines(lab, { standin: standinLayer(stack) });
    vi.stubEnv("npm_config_registry", await lab.admit(stack.use(await serveMirror()).url));
    const model = await lab.admit(stack.use(await serveModel()).url);

    const key = generateKeyPair();
    const userData = sudoUser("admin", key.publicKey);
    const machine = await machines.boot({ id: 1, name: "acme-1", source: { image: "standin" }, userData });
    await machine.console(`systemctl set-environment CREEL_OFFLINE_MODEL_URL=${model}`);
    const target = {
      address: "127.0.0.1",
      port: await lab.publish(machine.address, 22),
      user: "admin",
      privilege: "sudo",
      trust: { keys: await servedKeys(lab, machine) },
      gatewayPort: GATEWAY_PORT,
    };
    const connect = sshConnector({ login: await loginWith(key), clock: systemClock });
    return { connect: (changes) => connect("acme-1", { ...target, ...changes }, signal) };
  });
});
