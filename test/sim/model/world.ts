// What the model is compared with. It comes from the simulated cloud, machines and vault, and never from Creel.
import { Label } from "../../../src/model/labels.ts";
import { ailment, instanceOf, isLeftByMove, isPreview, ours } from "../../support/sim/health.ts";
import { Config, Skill } from "../../support/sim/release.ts";

export const TOKEN = "OPENCLAW_GATEWAY_TOKEN";

export const isAwake = ({ presence }) => presence === "awake";
export const isSleeping = ({ presence }) => presence === "asleep" || presence === "hibernated";

/** A release is known by what is in it, as in `v2 {} 2026.9.4`, so that the model needs none of Creel's ids. */
const releaseName = (skill, config, version) => `${skill} ${JSON.stringify(config)} ${version}`;
export const versionOf = (release) => release.split(" ").at(-1);
export const isBroken = (release) =>
  Object.values(Skill).some((text) => release.startsWith(text)) ||
  Object.values(Config).some((config) => release.includes(JSON.stringify(config)));

export function releaseInTree({ tree, settings }) {
  return releaseName(tree.skills.greet, tree.config, settings.openclaw.version);
}

function releaseOnDisk({ manifest, files }) {
  return releaseName(files["skills/greet/SKILL.md"], JSON.parse(files["openclaw.json"]), manifest.openclaw);
}

/**
 * The fleet as it is now. An instance's `presence` is awake, asleep, hibernated, stopped or, on its way from one to
 * another, between. One that is not listed is absent.
 */
export function see(sim) {
  const [servers, snapshots] = [ours(sim.cloud.state.servers), ours(sim.cloud.state.snapshots)];
  const instances = new Map();
  const add = ({ metadata }, facts) =>
    instances.set(metadata[Label.instance], {
      name: metadata[Label.instance],
      pool: metadata[Label.pool],
      paused: Number(metadata[Label.paused]) > sim.clock.now(),
      ...facts,
    });

  for (const snapshot of snapshots.filter(({ metadata, status }) => metadata[Label.asleep] && status === "available"))
    add(snapshot, { presence: "hibernated", ...onDisk(sim.images.get(snapshot.id)) });
  const { moving = [], own = [] } = Object.groupBy(servers, (server) =>
    isPreview(server) ? "previews" : isLeftByMove(server, servers) ? "moving" : "own",
  );
  for (const [server, ...namesakes] of Map.groupBy(own, instanceOf).values()) {
    const machine = sim.machines.get(server.id);
    add(server, {
      ...onDisk(machine?.disk),
      presence: namesakes.length > 0 ? "between" : presenceOf(server, machine),
      // An empty server beside the snapshot that the instance hibernates in is a second one too.
      hasTwoServers: namesakes.length > 0 || (instances.has(instanceOf(server)) && !server.metadata[Label.asleep]),
      hasSleepSnapshot: instances.has(instanceOf(server)),
      hidesSleepMark: Boolean(server.metadata[Label.asleep] && server.shown && !server.shown()[Label.asleep]),
      isGoing: ["deleting", "error"].includes(server.phase.status),
      isFallingAsleep: server.phase.status.startsWith("stop") && Boolean(server.metadata[Label.asleep]),
      missedRotation: Number(server.metadata[Label.rotatedAt]) > (machine?.disk.record.rotatedAt ?? 0),
      inBalancer: sim.members.includes(machine),
      secretsInUse: machine?.process && revealed(machine.process.secrets),
      hostHasPause: machine?.disk.modelLimits?.pausedUntil !== undefined,
      refusesTurns: machine?.paused,
      ailment: machine && ailment(machine),
      occupied: machine?.busy || machine?.suspended || machine?.lock?.until > sim.clock.now(),
    });
  }
  // A budget is the instance's, so a controller remembers what it spent on a server that is gone.
  for (const instance of instances.values()) {
    if (instance.hasSpent) sim.spenders.add(instance.name);
    instance.hasSpent = sim.spenders.has(instance.name);
  }
  return {
    at: sim.clock.now(),
    instances: [...instances.values()],
    moving: moving.map(({ metadata }) => metadata[Label.pool]),
    servers: servers.map(({ plan }) => ({ plan })),
    snapshots: snapshots.map(({ metadata, status }) => ({ kind: metadata[Label.kind], status })),
    backups: sim.vault.backups(),
  };
}

function presenceOf({ phase, metadata }, machine) {
  if (!machine || !metadata[Label.hostKey]) return "between";
  if (phase.status === "stopped")
    return metadata[Label.asleep] ? "asleep" : metadata[Label.powerCycle] ? "between" : "stopped";
  const onItsWay = [Label.asleep, Label.bootKey, Label.nextKey].some((label) => metadata[label]);
  return phase.status === "running" && machine.disk.record.verified && !onItsWay ? "awake" : "between";
}

function onDisk(disk) {
  const current = disk?.releases[disk.current];
  return {
    release: current && releaseOnDisk(current),
    releases: Object.values(disk?.releases ?? {}).map(releaseOnDisk),
    secrets: revealed(disk?.secrets ?? {}),
    changing: disk?.record.pending !== undefined,
    damaged: disk?.damaged,
    hasSpent: disk?.counts.length > 0,
  };
}

function revealed(secrets) {
  return Object.fromEntries(Object.entries(secrets).map(([name, secret]) => [name, secret.reveal()]));
}
