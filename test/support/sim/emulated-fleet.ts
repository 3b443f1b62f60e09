import { onTestFinished } from "vitest";
import { simulate } from "./sim.ts";

/** A fleet on a cloud's emulator, at that cloud's prices, for one test. `run` is one command by a new process. */
async function emulatedFleet(type, settings, quirks) {
  const sim = await simulate({ provider: { type }, ...settings }, { quirks });
  const { emulator } = sim.cloud;
  onTestFinished(() => emulator[Symbol.asyncDispose]());
  const warnings = [];
  return {
    sim,
    emulator,
    warnings,
    machine: (word) => sim.machine(word),
    accepted: (route) => emulator.calls.filter((call) => call.route === route && call.status < 300),
    writes: () => emulator.calls.filter(({ route }) => !route.startsWith("GET")),
    async run(work, options = {}) {
      const actor = await sim.actor(options);
      try {
        return await actor.run(work);
      } finally {
        warnings.push(...actor.events.filter(({ type }) => type === "warning").map(({ text }) => text));
        actor.kill();
      }
    },
  };
}

export async function hetznerFleet(settings, quirks = {}) {
  const fleet = await emulatedFleet("hetzner", settings, quirks);
  const { project } = fleet.emulator;
  return { ...fleet, project, snapshots: () => project.images.filter(({ type }) => type === "snapshot") };
}

export async function digitalOceanFleet(settings, quirks = {}) {
  const fleet = await emulatedFleet("digitalocean", settings, quirks);
  return { ...fleet, account: fleet.emulator.account };
}
