import { Label } from "../../../src/model/labels.ts";
import { Skill } from "./release.ts";

export const ours = (resources) => resources.filter(({ metadata }) => metadata[Label.fleet] === "acme");

/** Why a machine would fail the checks of the release that it runs, if it would. */
export function ailment(machine) {
  if (!machine.ready) return "its gateway is not ready";
  if (machine.process.release.manifest.runtime !== machine.release.manifest.runtime) return "it runs another config";
  if (machine.process.config.breaksTurns) return "its turns fail";
  const broken = Object.entries(machine.skills).find(([, text]) => Object.values(Skill).includes(text));
  return broken && `its skill ${broken[0]} is broken`;
}

/** All that keeps the fleet from being at rest, judged from the machines and the cloud rather than by Creel. */
export function unrest(sim) {
  const servers = ours(sim.cloud.state.servers);
  const found = [];
  for (const [name, namesakes] of Map.groupBy(servers, ({ name }) => name)) {
    if (namesakes.length > 1) found.push(`${name} has ${namesakes.length} servers`);
  }
  const awake = servers.filter(({ metadata, phase }) => !metadata[Label.asleep] || phase.status !== "stopped");
  for (const server of awake) {
    const problem = troubleWith(sim, server);
    if (problem) found.push(`${server.name}: ${problem}`);
  }
  for (const [pool, members] of Map.groupBy(awake, ({ metadata }) => metadata[Label.pool])) {
    const kinds = (of) => new Set(members.map(({ id }) => sim.machines.get(id)).map((one) => one && of(one))).size;
    if (kinds(({ disk }) => disk.current) > 1) found.push(`pool ${pool} runs several releases`);
    if (sim.settings.pools[pool]?.loadBalancer && kinds(({ token }) => token) > 1)
      found.push(`pool ${pool} has several gateway tokens`);
  }
  return found;
}

function troubleWith(sim, { id, phase, metadata }) {
  if (phase.status !== "running") return `its server is ${phase.status}`;
  const machine = sim.machines.get(id);
  const { record, current, secrets } = machine.disk;
  const leftover = [Label.asleep, Label.bootKey, Label.nextKey].find((label) => metadata[label]);
  if (leftover) return `it still has the label ${leftover}`;
  if (record.pending) return "a change is pending";
  if (!current || record.verified?.release !== current || machine.release.edited) return "its release is not verified";
  if (sim.settings.pools[metadata[Label.pool]]?.loadBalancer && !sim.members.includes(machine))
    return "it is out of its load balancer";
  const stale = Object.keys(secrets).find((name) => !secrets[name].equals(machine.process?.secrets[name]));
  return ailment(machine) ?? (stale && `its gateway has not read ${stale}`);
}

/** Every message that is on a disk or in a snapshot, live, archived or set aside. */
export function messagesKept(sim) {
  const disks = [...sim.machines.values().map(({ disk }) => disk), ...sim.images.values()];
  return new Set(disks.flatMap(messagesOn));
}

function messagesOn({ state, setAside, archives }) {
  return [state, ...setAside, ...Object.values(archives)].flatMap(({ messages }) => messages.map((m) => m.message));
}

/** Collects the instances that are put into a load balancer while they would fail their checks. */
export function watchJoins(sim) {
  const unfit = [];
  let before = sim.members;
  sim.onRoute = () => {
    for (const machine of sim.members.filter((member) => !before.includes(member))) {
      if (ailment(machine) && !machine.diedUnseen)
        unfit.push(`${machine.name} joined its load balancer, though ${ailment(machine)}`);
    }
    before = sim.members;
  };
  return unfit;
}
