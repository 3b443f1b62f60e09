import { Label } from "../../../src/model/labels.ts";
import { Skill } from "./release.ts";

export const ours = (resources) => resources.filter(({ metadata }) => metadata[Label.fleet] === "acme");

/** A server's own name may differ after a move. */
export const instanceOf = ({ metadata, name }) => metadata[Label.instance] ?? name;

export const isPreview = ({ metadata }) => Label.preview in metadata;

/** Whether it is the old server of a move that was committed, or the new one of a move that was not. */
export function isLeftByMove({ id, metadata }, servers) {
  const old = servers.find((server) => server.id === metadata[Label.replaces]);
  return Label.movedTo in metadata || (Label.replaces in metadata && old?.metadata[Label.movedTo] !== id);
}

/** What must never be true of a move or a preview, at any moment. */
export function copiesAtLarge(sim) {
  const servers = ours(sim.cloud.state.servers);
  return servers.flatMap((server) => {
    const machine = sim.machines.get(server.id);
    if (machine?.onChannels && (isPreview(server) || isLeftByMove(server, servers)))
      return [`server ${server.name} is on the channels of ${machine.name}, and is not that instance`];
    const next = servers.find(({ id, metadata }) => id === server.metadata[Label.movedTo] && metadata[Label.replaces]);
    const copy = sim.machines.get(next?.id);
    const lost = copy && machine?.messages.find((message) => !copy.messages.includes(message));
    return lost ? [`${machine.name} moved without ${lost}`] : [];
  });
}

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
  const servers = ours(sim.cloud.state.servers).filter((server) => !isPreview(server));
  const found = copiesAtLarge(sim);
  for (const [name, namesakes] of Map.groupBy(servers, instanceOf)) {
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
  const leftover = [Label.asleep, Label.bootKey, Label.nextKey, Label.replaces].find((label) => metadata[label]);
  if (leftover) return `it still has the label ${leftover}`;
  if (record.pending) return "a change is pending";
  if (machine.process?.isolated) return "its gateway is isolated";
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
