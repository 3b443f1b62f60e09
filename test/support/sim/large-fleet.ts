import { randomBytes } from "node:crypto";
import { Label } from "../../../src/model/labels.ts";
import { GATEWAY_TOKEN } from "../../../src/openclaw/gateway.ts";
import { up } from "../../../src/operations/up.ts";
import { Secret } from "../../../src/support/secret.ts";
import { simulate } from "./sim.ts";

/** A running pool of a fixed size. `up` makes one instance and the rest are copies, which takes far less time. */
export async function largeFleet(count) {
  const sim = await simulate({ pools: { web: { instances: 1 } } });
  await sim.run(up);
  const { servers } = sim.cloud.state;
  const [[first], [original]] = [servers, sim.machines.values()];
  for (let n = 2; n <= count; n++) {
    const [id, name] = [`srv-${n}`, `acme-web-${n}`];
    const metadata = { ...first.metadata, [Label.instance]: name };
    servers.push({ ...structuredClone(first), id, name, metadata, sshPort: ++sim.lastPort });
    const machine = Object.assign(original.copy(sim.clock), { id, name, forwards: new Map() });
    machine.disk.record = { ...structuredClone(original.disk.record), instance: name };
    machine.disk.secrets = { [GATEWAY_TOKEN]: new Secret(randomBytes(32).toString("hex")) };
    machine.process.secrets = machine.disk.secrets;
    sim.machines.set(id, machine);
  }
  const byPort = new Map(servers.map(({ id, sshPort }) => [sshPort, sim.machines.get(id)]));
  sim.cloud.machineAt = ({ port }) => byPort.get(port);
  sim.settings.pools.web = { instances: count, autoscale: { min: count, max: count } };
  return sim;
}
