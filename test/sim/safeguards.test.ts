import { expect, test } from "vitest";
import { Label } from "../../src/model/labels.ts";
import { runSeed } from "./chaos/seed.ts";

/** Creel believes that it has copied a disk before it replaces or deletes it. */
function withoutLastCopies({ provider, ...world }) {
  const create = async (server, spec, signal) =>
    ["final", "forensic"].includes(spec.labels[Label.kind])
      ? { id: "snap-never-taken" }
      : provider.snapshots.create(server, spec, signal);
  return { ...world, provider: { ...provider, snapshots: { ...provider.snapshots, create } } };
}

/** Every turn seems to succeed. */
function withoutPromptChecks(world) {
  const { connections } = world;
  const open = connections.open.bind(connections);
  connections.open = async (...args) => {
    const host = await open(...args);
    return { ...host, gateway: { ...host.gateway, chat: async () => "pong" } };
  };
  return world;
}

/** No host learns that it holds only a copy. */
function withoutIsolation(world) {
  const { connections } = world;
  const open = connections.open.bind(connections);
  connections.open = async (...args) => {
    const host = await open(...args);
    return { ...host, writeRecord: (record, signal) => host.writeRecord({ ...record, isolated: undefined }, signal) };
  };
  return world;
}

test.each([
  ["two agents", withoutIsolation],
  ["conversation lost", withoutLastCopies],
  ["unverified member", withoutPromptChecks],
])("the simulation reports %j once the safeguard against it is gone", async (violation, tamper) => {
  const caught = async (seed, options?) => (await runSeed(seed, options)).violations.join().includes(violation);
  let seed = 1;
  while (seed <= 200 && !(await caught(seed, { tamper }))) seed++;
  expect(seed).toBeLessThanOrEqual(200);
  expect(await caught(seed)).toBe(false);
});
