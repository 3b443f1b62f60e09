import { configuredCatalog } from "../../../src/providers/configured-catalog.ts";
import { Secret } from "../../../src/support/secret.ts";
import { noMachines } from "../machines.ts";
import { Faults } from "../sandbox-faults.ts";
import { EMULATED } from "./clouds.ts";
import { instanceOf } from "./health.ts";
import { afterFirstBoot, Machine } from "./machine.ts";

const reset = () => Object.assign(new Error("The connection was reset."), { code: "ECONNRESET" });

/** A cloud's emulator and adapter, with the simulation's machines behind them, in place of the sandbox. */
export function emulatedCloud(sim, type, { buildTime, quirks, isHealthy }) {
  const kind = EMULATED[type];
  const faults = new Faults(sim.clock);
  const machines = machinesOf(sim, faults);
  const emulator = new kind.Emulator({
    clock: sim.clock,
    machines,
    quirks: { durations: kind.durations(buildTime), ...quirks },
  });
  kind.followHealth?.(emulator, isHealthy);
  const admission = faults.aroundMachines({ admit() {} });
  const url = `http://127.0.0.1${kind.base}`;

  async function answer({ method, path, headers, body }) {
    const route = `POST ${kind.collection}`;
    if (`${method} ${path.replace(kind.base, "")}` === route) {
      const order = JSON.parse(body);
      try {
        admission.admit({ region: order.region ?? order.location });
      } catch {
        emulator.fail(route, kind.noCapacity);
      }
    }
    const reply = await emulator.handle({ method, url: `http://127.0.0.1${path}`, headers, body: body.toString() });
    sim.onRoute();
    if (!reply) throw reset();
    return reply;
  }

  return {
    emulator,
    quirks,
    faults,
    requests: faults.requests,
    lag: Math.max(quirks?.listLag ?? 0, quirks?.tagLag ?? 0, quirks?.notFoundFor ?? 0, quirks?.firstTagsLag ?? 0),
    state: {
      get servers() {
        return kind.servers(emulator, (id) => sim.machines.has(String(id)));
      },
      get snapshots() {
        return kind.snapshots(emulator);
      },
      get pools() {
        return kind.pools(emulator);
      },
    },
    handle: faults.aroundHandler(answer),
    /** The sandbox's routes for a server are every cloud's, but for the noun. */
    call: (method, path) =>
      answer({
        method,
        path: kind.base + path.replace("/servers", kind.collection),
        headers: { authorization: `Bearer ${emulator.token}` },
        body: "",
      }),
    idle: () => emulator.idle(),
    machineAt: ({ address }) => [...sim.machines.values()].find(({ id }) => noMachines.address(Number(id)) === address),
    /** `prices` replaces the cloud's own, so that the model knows them. */
    open({ prices, ...options }) {
      const provider = kind.adapter({
        url,
        token: new Secret(emulator.token),
        transport: emulator.transport,
        ...options,
      });
      return prices ? { ...provider, catalog: async () => configuredCatalog(prices) } : provider;
    },
  };
}

function machinesOf(sim, faults) {
  const on = (id) => sim.machines.get(String(id));
  const imageOf = ({ snapshot }) => sim.images.get(String(snapshot));
  const takenFrom = new Map();
  const fallible = faults.aroundMachines({
    build(_id, { id, source, userData, sshKeys }) {
      const machine = new Machine(String(id), instanceOf(sim.server(String(id))), sim.clock);
      machine.disk = afterFirstBoot(imageOf(source), userData, sshKeys);
      sim.machines.set(machine.id, machine);
    },
    snapshot(id, snapshot) {
      sim.images.set(String(snapshot), { ...on(id).disk });
      takenFrom.set(snapshot, id);
    },
  });
  return {
    ...noMachines,
    create: async (spec) => fallible.build(spec.id, spec),
    snapshot: async (id, snapshot) => fallible.snapshot(id, snapshot),
    async rebuild({ id, source, userData, sshKeys, firstBoot }) {
      // cloud-init runs again on a disk that has not had it under this id, with the keys that the server was made with.
      const again = firstBoot || takenFrom.get(source.snapshot) !== id;
      Object.assign(on(id).disk, again ? afterFirstBoot(imageOf(source), userData, sshKeys) : imageOf(source));
    },
    start: async (id) => on(id).boot(),
    stop: async (id) => on(id).halt(),
    deleteSnapshot: async (snapshot) => sim.images.delete(String(snapshot)),
    async delete(id) {
      on(id)?.halt();
      sim.machines.delete(String(id));
    },
    cutConnections: (id) => on(id) && Object.assign(on(id), { busyUntil: 0 }),
  };
}
