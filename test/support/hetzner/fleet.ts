import { Connections } from "../../../src/context/connections.ts";
import { noMachines } from "../machines.ts";
import { connect } from "../sim/connection.ts";
import { afterFirstBoot, Machine } from "../sim/machine.ts";
import { simulate } from "../sim/sim.ts";
import { simulatedHetzner } from "./simulated.ts";

/** The simulation's hosts behind the Hetzner emulator and adapter. `run` is one command by a new process. */
export async function hetznerFleet(settings, quirks = {}) {
  const sim = await simulate({ provider: { type: "hetzner" }, ...settings });
  const on = (id) => sim.machines.get(noMachines.address(id));
  const build = async ({ id, name, source, userData, sshKeys }) => {
    const machine = new Machine(String(id), name, sim.clock);
    // The metadata service goes on offering the keys that the server was created with.
    machine.disk = afterFirstBoot(sim.images.get(source.snapshot), userData, sshKeys);
    sim.machines.set(noMachines.address(id), machine);
  };
  const machines = {
    ...noMachines,
    create: build,
    rebuild: build,
    start: async (id) => on(id).boot(),
    stop: async (id) => on(id).halt(),
    snapshot: async (id, snapshot) => sim.images.set(snapshot, { ...on(id).disk }),
    delete: async (id) => sim.machines.delete(noMachines.address(id)),
  };
  const cloud = simulatedHetzner({ clock: sim.clock, machines, quirks });
  const warnings = [];
  return {
    ...cloud,
    sim,
    warnings,
    machine: (word) => [...sim.machines.values()].find(({ name }) => name.endsWith(`-${word}`)),
    snapshots: () => cloud.project.images.filter(({ type }) => type === "snapshot"),
    async run(work, options = {}) {
      const actor = await sim.actor(options);
      const provider = cloud.open();
      const dial = (name, target, signal) => connect(actor, sim.machines.get(target.address), name, target, signal);
      const connections = new Connections({ connect: dial, provider, clock: actor.world.clock });
      Object.assign(actor.world, { provider, connections });
      try {
        return await actor.run(work);
      } finally {
        warnings.push(...actor.events.filter(({ type }) => type === "warning").map(({ text }) => text));
        actor.kill();
      }
    },
  };
}
