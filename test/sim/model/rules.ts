// What each command asks for, as the manual says it. A rule reads the fleet as it was, and fills in an `Expectation`.
import { MINUTE } from "../../../src/support/clock.ts";
import { byNumbers } from "../../../src/support/words.ts";
import { isAwake, isBroken, isSleeping, TOKEN, versionOf } from "./world.ts";

/** Stands for a release or a value that the model cannot know. It matches any. */
export const UNKNOWN = "?";
/** Creel makes gateway tokens itself. This matches any that the pool has not had before. */
export const NEW_TOKEN = "a new token";
/** The backup job of a simulated fleet, and how often it is due. */
export const BACKUP_JOB = { cron: "*/30 * * * *", job: "backup", keep: 2 };
const BACKUP_PERIOD = 30 * MINUTE;

class Expectation {
  /** Why the command has to be refused, and why it may fail. With neither, it has to succeed. */
  mustFail = undefined;
  mayFail = undefined;
  lacksSecrets = false;
  /** Set for a job, which succeeds without acting on a host that a fault hides from it. */
  mayOverlook = false;
  /** By instance: the values that it may have once the command is done. */
  presence = {};
  traffic = {};
  paused = {};
  /** By pool: from one `{ current, previous }` to those that may follow it. */
  releases = {};
  /** By pool, then by name. */
  secrets = {};
  /** By pool: how many are awake. */
  awake = {};
  /** Instances that have to be on their pool's release, and those that need not be. */
  caughtUp = [];
  behind = [];
  /** By instance: the time that a backup must not be older than, if the instance is then `when`. */
  backups = {};
  /** Instances that it may restore or reboot, so that a command which is cut short leaves them between two states. */
  mayRestore = [];
  /** The pools in which no interrupted change may be left. */
  recovers = [];
}

/**
 * `fleet` is `{ world, settings, tree, env, pools }`. Each pool has its `name`, its keys of fleet.yaml, its `members`
 * as they were seen, and the model's `releases` and `secrets`.
 */
export function expectationOf(command, fleet) {
  const expected = new Expectation();
  const pool = fleet.pools.find(
    ({ name, members }) => name === command.pool || members.some((member) => member.name === command.instance),
  );
  const instance = pool?.members.find(({ name }) => name === command.instance);
  // `creel run spend` names no instance.
  if (command.instance && !instance && command.verb !== "overspend") expected.mustFail = "there is no such instance";
  else RULES[command.verb](expected, { ...fleet, ...command, pool, instance });
  for (const seen of fleet.world.instances) {
    const { name, hasTwoServers, isGoing, isFallingAsleep, presence } = seen;
    // Which of two servers is the instance shows only once the other is gone.
    if (hasTwoServers) expected.presence[name]?.push("between", "asleep", "hibernated");
    if (isFallingAsleep && presence === "between") expected.presence[name]?.push("asleep", "between");
    if (isGoing) expected.presence[name]?.push("absent", ...(seen.hasSleepSnapshot ? ["hibernated"] : []));
    if (seen.hidesSleepMark) expected.presence[name]?.push("between");
  }
  return expected;
}

const RULES = {
  up(expected, given) {
    const rising = [];
    for (const pool of given.pools) {
      const wanted = declaredNames(pool);
      const kept = pool.members.filter(({ name }) => wanted.includes(name));
      const started = wanted.filter((name) => !kept.some((one) => one.name === name && one.presence !== "stopped"));
      for (const { name, presence } of kept) if (presence === "between") started.push(name);
      // A resize that is cut short leaves the server at work.
      for (const { name } of kept.filter(isAwake)) expected.presence[name] = ["awake"];
      for (const name of wanted) expected.traffic[name] = ["in"];
      for (const sleeper of kept.filter(isSleeping)) expected.traffic[sleeper.name].push("as it was");
      // A sleeper is woken to reach `min`, or when a lower count removes all that were awake.
      const least = pool.autoscale?.min ?? Number(kept.length < pool.members.length);
      const optional = started.length + kept.filter(isAwake).length < least ? kept.filter(isSleeping) : [];
      if (pool.members.every(({ release }) => !release)) expected.secrets[pool.name] = declaredValues(given);
      rollOut(expected, given, pool, started.length > 0);
      rising.push(...bringUp(expected, given, pool, { names: started, optional, releases: [given.tree] }));
      for (const { name } of pool.members.filter((member) => !kept.includes(member))) {
        expected.presence[name] = ["absent"];
        // It gets no new release, and is removed only after the rollout.
        expected.behind.push(name);
      }
    }
    spend(expected, given, rising);
  },

  deploy(expected, given) {
    for (const pool of given.pools) rollOut(expected, given, pool, false);
    if (given.world.instances.length === 0) expected.mustFail = "there is no instance";
  },

  rollback(expected, given) {
    const pools = given.pool ? [given.pool] : given.pools;
    for (const pool of pools) {
      // Of several pools, it takes those that the last rollout moved, which the model does not follow.
      expected.releases[pool.name] = ({ current, previous }) => [
        ...(previous ? [{ current: previous, previous: current }] : []),
        ...(previous && pools.length === 1 ? [] : [{ current, previous }]),
      ];
      const awake = pool.members.filter(isAwake);
      const disks = awake.length > 0 ? awake : pool.members.filter(isSleeping);
      for (const { previous } of pool.releases) {
        if (!previous || previous === UNKNOWN) expected.mayFail = "the pool may have no previous release";
        else if (previous !== given.tree && !disks.some(({ releases }) => releases.includes(previous))) {
          expected.mayFail = "the previous release's files are out of reach";
          expected.behind.push(...namesOf(awake));
        } else if (disks.length === 0) expected.mayFail = "every server is stopped";
        else if (awake.some((member) => mayReject(member, previous))) expected.mayFail = "the release may not start";
      }
      expected.mayRestore.push(...namesOf(awake));
      if (pools.length === 1) expected.caughtUp.push(...namesOf(awake));
      finishHalfWoken(expected, pool);
    }
    if (pools.every(({ releases }) => releases.every(({ previous }) => !previous)))
      expected.mustFail = "there is no previous release";
  },

  rotate(expected, given) {
    const values = given.secret ? { [given.secret]: given.env[given.secret] } : declaredValues(given);
    for (const { name } of given.pools) {
      expected.secrets[name] = { ...values, ...(!given.secret && { [TOKEN]: NEW_TOKEN }) };
      expected.recovers.push(name);
    }
  },

  scale(expected, given) {
    const { pool, count } = given;
    const [awake, sleepers] = [pool.members.filter(isAwake), pool.members.filter(isSleeping)];
    const { min = 0, max = Infinity } = pool.autoscale ?? {};
    if (count < min || count > max) expected.mustFail = "the count is out of bounds";
    const missing = Math.min(count - awake.length - sleepers.length, max - pool.members.length);
    const created = freeNames(pool, missing);
    expected.awake[pool.name] = Math.min(count, awake.length + sleepers.length + created.length);
    expected.recovers.push(pool.name);
    finishHalfWoken(expected, pool);

    const unsettled = pool.members.filter(({ presence }) => presence === "between");
    if (count < awake.length + unsettled.length) {
      for (const member of [...awake, ...unsettled]) {
        putToSleep(expected, given, member, restingState(pool));
        expected.presence[member.name].push("awake");
      }
    }
    if (count <= awake.length) return;
    const optional = [...sleepers, ...(unsettled.length > 0 ? created.map((name) => ({ name })) : [])];
    const rising = bringUp(expected, given, pool, { names: unsettled.length > 0 ? [] : created, optional });
    // Stopped servers are woken first, and are paid for already.
    const bought = count - awake.length - sleepers.filter(({ presence }) => presence === "asleep").length;
    spend(expected, given, rising.filter(needsServer).slice(0, Math.max(0, bought) + Number(awake.length === 0)));
  },

  sleep: (expected, given) => sleep(expected, given, restingState(given.pool)),
  hibernate: (expected, given) => sleep(expected, given, "hibernated"),

  wake(expected, given) {
    if (given.instance.presence === "stopped") expected.mustFail = "a person stopped it";
    else RULES.start(expected, given);
  },

  start(expected, given) {
    const { instance, pool, verb } = given;
    if (isAwake(instance)) return;
    if (verb === "start" && instance.presence === "hibernated") expected.mayFail = "it has no server";
    spend(expected, given, bringUp(expected, given, pool, { names: [instance.name] }));
    // `server start` does nothing to a server that runs.
    if (verb === "start" && instance.presence === "between") expected.presence[instance.name].push("between");
  },

  stop(expected, { instance }) {
    if (instance.presence === "hibernated") expected.mustFail = "it has no server";
    expected.presence[instance.name] = instance.presence === "between" ? ["stopped", "between"] : ["stopped"];
  },

  delete(expected, { instance }) {
    expected.presence[instance.name] = ["absent"];
    if (instance.presence === "between") expected.presence[instance.name].push("hibernated", "between", "awake");
  },

  "lb add"(expected, given) {
    setTraffic(expected, given, "in");
  },

  "lb remove"(expected, given) {
    setTraffic(expected, given, "out");
  },

  reboot(expected, { instance }) {
    if (!isAwake(instance)) expected.mustFail = "it is not running";
    else expected.mayRestore.push(instance.name);
  },

  adopt(expected, { instance, corrupt }) {
    if (!isAwake(instance)) expected.mustFail = "it is not running";
    else if (corrupt) expected.mustFail = "no gateway starts on the adopted state";
  },

  backup(expected, { instance, world }) {
    if (!isAwake(instance)) expected.mustFail = "it is not running";
    expected.backups[instance.name] = { since: world.at, when: ["awake"] };
  },

  snapshot(expected, given) {
    if (given.instance.presence === "hibernated") expected.mustFail = "it has no server";
    if (costOf(given, 0, given.world.snapshots.length + 1) > given.settings.budget.monthly)
      expected.mayFail = "the budget has no room";
  },

  /** The instance comes back on the snapshot's release, with the records of that time. */
  restore(expected, given) {
    const { instance, pool } = given;
    if (!isAwake(instance)) expected.mayFail = "it is not running";
    RULES.snapshot(expected, given);
    bringUp(expected, given, pool, { names: [instance.name] });
    expected.presence[instance.name].push(instance.presence);
    expected.behind.push(instance.name);
    expected.mayFail ??= "the snapshot may hold a release that does not start";
    if (!pool.members.some((other) => other !== instance && isAwake(other)))
      expected.releases[pool.name] = () => [{ current: UNKNOWN, previous: UNKNOWN }];
  },

  /** The instance keeps all that the model knows of it. */
  move(expected, { instance }) {
    if (instance.presence === "between") expected.mayFail = "it may not be running";
    else if (!isAwake(instance)) expected.mustFail = "it is not running";
  },

  /** No instance changes. */
  preview(expected, given) {
    const { pool, tree, env } = given;
    spend(expected, given, [{}]);
    if (isBroken(tree)) expected.mustFail = "the release is broken";
    const isStale = (name) => name !== TOKEN && pool.secrets[name].some((value) => value !== env[name]);
    if (!pool.members.some(isAwake) && Object.keys(pool.secrets).some(isStale))
      expected.mayFail = "nothing at hand has its secrets";
  },

  prune() {},

  /** An agent has just spent a month's budget, if it could, and `creel run spend` follows. */
  overspend(expected, given) {
    mayPause(expected, given);
    const { instance } = given;
    expected.mayOverlook = true;
    if (instance && isAwake(instance) && instance.refusesTurns && !instance.ailment && !instance.occupied)
      expected.paused[instance.name] = [true];
  },

  resume(expected, { instance }) {
    expected.paused[instance.name] = [false];
  },

  /** `creel run JOB`. */
  run(expected, given) {
    const { job, pool, instances } = given.settings.schedule[given.job];
    if (job === "scale")
      return RULES.scale(expected, { ...given, count: instances, pool: given.pools.find(({ name }) => name === pool) });
    for (const { name } of given.world.instances.filter(isAwake))
      expected.backups[name] = { since: given.world.at, when: ["awake"] };
  },

  /** The controller may wake, create and put to sleep where fleet.yaml lets it. It changes nothing that a person set. */
  serve(expected, { pools, world }) {
    mayPause(expected, { world });
    for (const pool of pools) {
      finishHalfWoken(expected, pool);
      if (!pool.autoscale && !pool.idle) continue;
      const names = pool.autoscale ? freeNames({ ...pool, members: [] }, pool.autoscale.max) : declaredNames(pool);
      for (const name of names) {
        if (pool.members.some((member) => member.name === name && member.presence === "stopped")) continue;
        expected.presence[name] = ["awake", "asleep", restingState(pool)];
      }
    }
  },
};

/** A controller pauses an instance that has spent, and ends no pause before the month does. */
function mayPause(expected, { world }) {
  for (const { name, hasSpent } of world.instances) if (hasSpent) expected.paused[name] = [true, "as it was"];
}

const namesOf = (members) => members.map(({ name }) => name);
const needsServer = ({ presence = "absent" }) => presence === "absent" || presence === "hibernated";
const restingState = ({ idle }) => (idle?.action === "hibernate" ? "hibernated" : "asleep");
const declaredValues = ({ settings, env }) =>
  Object.fromEntries(Object.keys(settings.secrets).map((name) => [name, env[name]]));

/** A broken release fails its checks, and an older OpenClaw may refuse the state of a newer one. */
function mayReject({ release: own }, release) {
  if (release === UNKNOWN) return true;
  return isBroken(release) || (own !== undefined && byNumbers(versionOf(release), versionOf(own)) < 0);
}

function declaredNames(pool) {
  const { autoscale, instances, members } = pool;
  if (Array.isArray(instances)) return instances.map((name) => `acme-${pool.name}-${name}`);
  if (!autoscale) return freeNames({ ...pool, members: [] }, instances);
  return [...namesOf(members), ...freeNames(pool, autoscale.min - members.length)];
}

function freeNames({ name, members }, count) {
  const names = Array.from({ length: members.length + count }, (_, index) => `acme-${name}-${index + 1}`);
  return names.filter((free) => !namesOf(members).includes(free)).slice(0, Math.max(0, count));
}

/** The working tree becomes the pool's release. Only a running instance can show that it is broken. */
function rollOut(expected, { tree }, pool, startsOne) {
  const awake = pool.members.filter(isAwake);
  const taken = startsOne || pool.members.some(({ presence }) => presence !== "between");
  expected.recovers.push(pool.name);
  finishHalfWoken(expected, pool);
  if (awake.length > 0 && isBroken(tree)) expected.mustFail = "the release is broken";
  if (awake.some((member) => mayReject(member, tree))) expected.mayFail = "the release may not start";
  expected.caughtUp.push(...namesOf(awake));
  expected.mayRestore.push(...namesOf(awake));
  expected.releases[pool.name] = (before) => [
    before.current === tree ? before : { current: tree, previous: before.current },
    ...(taken ? [] : [before]),
  ];
}

function finishHalfWoken(expected, { members, loadBalancer }) {
  const unfinished = members.filter(({ presence }) => presence === "between");
  for (const { name } of unfinished) expected.presence[name] ??= ["awake", "between"];
  // A sleeper may be woken for the gateway token that they share.
  if (!loadBalancer || unfinished.length === 0 || members.some(isAwake)) return;
  for (const { name, presence } of members.filter(isSleeping)) expected.presence[name] ??= [presence, "awake"];
}

/** Instances come up with their pool's secrets and release. Gives all that may come up. */
function bringUp(
  expected,
  given,
  pool,
  { names, optional = [], releases = pool.releases.map(({ current = given.tree }) => current) },
) {
  const awake = pool.members.filter(isAwake);
  const needed = names.map((name) => pool.members.find((member) => member.name === name) ?? { name });
  const rising = [...needed, ...optional];
  const lacks = (holder, name) => pool.secrets[name].some((value) => holder.secrets?.[name] !== value);

  const lacking = Object.keys(pool.secrets).filter(
    (name) => rising.some((member) => lacks(member, name)) && awake.every((member) => lacks(member, name)),
  );
  for (const name of lacking) {
    const holders = pool.members.filter((member) => !rising.includes(member));
    // A sleeper may be woken for a value that only its disk has. A server that a person stopped is not started.
    rising.push(...holders.filter(isSleeping));
    if (name !== TOKEN && lacks({ secrets: given.env }, name))
      Object.assign(expected, { mayFail: `nothing at hand has ${name}`, lacksSecrets: true });
    if (name === TOKEN && holders.some(({ presence }) => presence === "stopped"))
      expected.mayFail = "the gateway token may be on a stopped server";
  }

  for (const member of rising) {
    expected.presence[member.name] = needed.includes(member) ? ["awake"] : ["awake", member.presence ?? "absent"];
    const atHand = (release) =>
      release === given.tree || [...awake, member].some((disk) => disk.releases?.includes(release));
    if (releases.some((release) => mayReject(member, release) || (!atHand(release) && !member.release)))
      expected.mayFail = "the pool's release may not start there";
    if (releases.some((release) => mayReject(member, release) || !atHand(release))) expected.behind.push(member.name);
  }
  if (awake.length + rising.length > pool.autoscale?.max) expected.mayFail = "the pool would pass its max";
  return rising;
}

/** A budget that let an instance sleep lets it wake, so the snapshots of hibernation count only against a new one. */
function spend(expected, given, rising) {
  const bought = rising.filter(needsServer);
  const creates = bought.some(({ presence }) => presence === undefined);
  const snapshots = given.world.snapshots.filter(({ kind }) => creates || kind !== "hibernate");
  if (bought.length > 0 && costOf(given, bought.length, snapshots.length) > given.settings.budget.monthly)
    expected.mayFail = "the budget has no room";
}

function costOf({ world, settings }, moreServers, snapshots) {
  const { plans, snapshot = 0 } = settings.provider.prices;
  return (world.servers.length + moreServers) * Math.max(...Object.values(plans)) + snapshots * snapshot;
}

function sleep(expected, given, presence) {
  const { instance, pool } = given;
  if (instance.presence === "hibernated") return;
  if (instance.presence === "stopped") expected.mustFail = "a person stopped it";
  const others = pool.members.filter((member) => member !== instance && isAwake(member));
  if (isAwake(instance) && pool.autoscale) {
    const serving = others.filter(({ inBalancer }) => inBalancer || !pool.loadBalancer);
    if (serving.length < pool.autoscale.min) expected.mayFail = "too few would be left in service";
    if (others.length < pool.autoscale.min) expected.mustFail = "the pool would be below its min";
  }
  putToSleep(expected, given, instance, presence);
}

/** An instance that has no backup from the job's last run gets one before it sleeps. */
function putToSleep(expected, { settings, world }, instance, presence) {
  expected.presence[instance.name] = [presence];
  if (isAwake(instance) && Object.values(settings.schedule ?? {}).some(({ job }) => job === "backup"))
    expected.backups[instance.name] = { since: world.at - (world.at % BACKUP_PERIOD), when: [presence] };
}

function setTraffic(expected, { instance, pool }, traffic) {
  if (!pool.loadBalancer) expected.mustFail = "the pool has no load balancer";
  else if (!isAwake(instance)) expected.mayFail = "it is not running";
  expected.traffic[instance.name] = [traffic];
}
