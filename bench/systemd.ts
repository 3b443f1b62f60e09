import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateKeyPair } from "../src/host/keys.ts";
import { GATEWAY_PORT } from "../src/openclaw/gateway.ts";
import { servedKeys, sudoUser } from "../test/support/nspawn/checks.ts";
import { openLab } from "../test/support/nspawn/lab.ts";
import { standinLayer } from "../test/support/nspawn/layers.ts";
import { labMachines } from "../test/support/nspawn/machines.ts";
import { serveMirror } from "../test/support/nspawn/mirror.ts";

const AT_ONCE = 4;

/** Debian containers with systemd and the stand-in for OpenClaw, on which the login has sudo. It needs root. */
export async function systemdHosts(dir, count) {
  await using stack = new AsyncDisposableStack();
  const lab = stack.use(await openLab());
  const machines = await labMachines(lab, { standin: standinLayer(stack) });
  const registry = await lab.admit(stack.use(await serveMirror()).url);
  const login = generateKeyPair();
  const keyFile = join(dir, "id");
  writeFileSync(keyFile, login.privateKey.reveal(), { mode: 0o600 });

  const boot = async (id) => {
    const userData = sudoUser("admin", login.publicKey);
    const machine = await machines.boot({ id, name: `host-${id}`, source: { image: "standin" }, userData });
    const key = (await servedKeys(lab, machine)).find((served) => served.startsWith("ssh-ed25519"));
    return { address: machine.address, port: 22, user: "admin", sudo: true, gatewayPort: GATEWAY_PORT, key };
  };
  const hosts = [];
  while (hosts.length < count) {
    const ids = Array.from({ length: Math.min(AT_ONCE, count - hosts.length) }, (_, n) => hosts.length + n + 1);
    hosts.push(...(await Promise.all(ids.map(boot))));
  }
  const opened = stack.move();
  return {
    hosts,
    keyFile,
    onNetwork: lab.onNetwork,
    env: { npm_config_registry: registry },
    /** Runs a script as root on the first host, without SSH. */
    console: (script) => machines.get(1).console(script),
    [Symbol.asyncDispose]: () => opened.disposeAsync(),
  };
}
