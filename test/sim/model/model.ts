import { expectationOf, NEW_TOKEN, UNKNOWN } from "./rules.ts";
import { isAwake, releaseInTree, see, TOKEN } from "./world.ts";

const PRESENCES = ["absent", "awake", "asleep", "hibernated", "stopped", "between"];
const USAGE_ERROR = 2;

const distinct = (values) => [...new Map(values.map((value) => [JSON.stringify(value), value])).values()];
const either = (values) => distinct(values).join(" or ");

/**
 * What the people asked for. Each fact is a list of the values that are allowed: one after a command that was done,
 * and more after one that was cut short or raced, until the world shows which it is.
 */
export class Model {
  /** By name: `{ releases: [{ current, previous }], secrets: { NAME: [value] }, hadValues }`. */
  pools = {};
  /** By name: `{ presence: [...], traffic: [...], paused: [...], behind }`. One that is `behind` need not run its pool's release. */
  instances = {};
  /** The world at the last comparison. */
  #last = { at: 0, instances: [], servers: [], snapshots: [] };
  #losses = 0;

  constructor({ pools, secrets }) {
    for (const [name, { loadBalancer }] of Object.entries(pools)) {
      const shared = [...Object.keys(secrets), ...(loadBalancer ? [TOKEN] : [])];
      this.pools[name] = {
        releases: [{ current: undefined, previous: undefined }],
        secrets: Object.fromEntries(shared.map((secret) => [secret, [UNKNOWN]])),
        hadValues: [],
      };
    }
  }

  copy() {
    const copy = new Model({ pools: {} });
    copy.#last = this.#last;
    return Object.assign(copy, structuredClone({ pools: this.pools, instances: this.instances }));
  }

  /** Notes what a command is about to meet. Give the result to `end`. */
  begin(sim, command, env) {
    const given = {
      world: see(sim),
      settings: structuredClone(sim.settings),
      tree: releaseInTree(sim),
      env: { ...env },
    };
    return { command, given, losses: this.#losses, sound: this.#isSound(given.world) };
  }

  /**
   * Takes in a command that ran alone, compares the world with the model, and gives the differences.
   * `faulty` says that a fault was in force, and `controller` is the `begin` of one that ran meanwhile.
   */
  end(sim, begun, { failure, faulty, controller }) {
    const calm = begun.sound && !faulty && !controller;
    const expected = this.#expect(begun);
    const world = see(sim);
    const found = calm ? judgeExit(begun.command, expected, failure) : [];
    const refused = calm && failure && (failure.exitCode === USAGE_ERROR || found.length > 0);
    const done = !failure && begun.losses === this.#losses && (calm || !expected.mayOverlook);
    if (!refused) this.#allow(expected, { only: done });
    if (calm && begun.command.verb !== "restore") this.#bindMoved(begun.given.world, world);
    if (controller) this.#allowOtherStarts([controller, begun], world);
    if (calm && !failure) found.push(...judgeWork(expected, world));
    if (!faulty && !controller && !failure) found.push(...judgeRecovery(expected, world));
    const healthy = calm && (!failure || refused || (expected.mustFail && begun.command.verb === "deploy"));
    const commands = [begun, controller ?? []].flat();
    return after(commands, [...found, ...this.#compare(world, commands, { calm, healthy })], faulty);
  }

  /** The same for commands that overlapped. Each may have been done or not, in any order. */
  endRace(sim, rivals, { faulty }) {
    const world = see(sim);
    for (const begun of [...rivals, ...rivals.slice(0, -1)]) this.#allow(this.#expect(begun), { only: false });
    this.#allowOtherStarts(rivals, world);
    return after(rivals, this.#compare(world, rivals, { calm: false, healthy: false }), faulty);
  }

  /** Whether a command that is about to run needs a value that no running member and no source has. */
  lacksSecrets(begun) {
    return this.#expect(begun).lacksSecrets;
  }

  /** A server was deleted behind Creel's back, perhaps with all that was known of its pool. */
  lose(name, pool) {
    this.#losses++;
    Object.assign(this.#instance(name), { presence: PRESENCES, traffic: ["in", "out"], paused: [true, false] });
    this.#forget(pool);
  }

  #instance(name) {
    this.instances[name] ??= { presence: ["absent"], traffic: ["in"], paused: [false], behind: false };
    return this.instances[name];
  }

  #forget(name) {
    const pool = this.pools[name];
    if (pool.releases.some(({ current }) => current)) pool.releases = [{ current: UNKNOWN, previous: UNKNOWN }];
    for (const secret of Object.keys(pool.secrets)) pool.secrets[secret] = [UNKNOWN];
  }

  #expect({ command, given }, world = given.world) {
    const pools = Object.entries(given.settings.pools).map(([name, keys]) => ({
      name,
      ...keys,
      ...this.pools[name],
      members: world.instances.filter(({ pool }) => pool === name),
    }));
    return expectationOf(command, { ...given, world, pools });
  }

  /** Whether nothing is left of earlier trouble, so that a command has no excuse but those in its rule. */
  #isSound({ instances, snapshots, moving }) {
    const sound = (seen) =>
      seen.presence !== "between" &&
      !(seen.changing || seen.damaged || seen.occupied) &&
      !(isAwake(seen) && (seen.ailment || seen.missedRotation || this.#isLeftOut(seen)));
    return instances.every(sound) && moving.length === 0 && snapshots.every(({ status }) => status !== "creating");
  }

  #isLeftOut({ name, pool, inBalancer }) {
    return TOKEN in this.pools[pool].secrets && !inBalancer && !this.#instance(name).traffic.includes("out");
  }

  /** Allows what a command asks for: `only` that, or else also all that was allowed before. */
  #allow(expected, { only }) {
    const merge = (before, after) => distinct(only ? after : [...before, ...after]);
    for (const [name, values] of Object.entries(expected.presence)) {
      const instance = this.#instance(name);
      // Hibernation passes through sleep, and a server that never came to hold data may be deleted again.
      const onTheWay = values.includes("hibernated") ? ["between", "asleep"] : ["between"];
      instance.presence = merge([...instance.presence, ...onTheWay], values);
    }
    for (const fact of ["traffic", "paused"]) {
      for (const [name, values] of Object.entries(expected[fact])) {
        const instance = this.#instance(name);
        const after = values.flatMap((value) => (value === "as it was" ? instance[fact] : value));
        instance[fact] = merge(instance[fact], after);
      }
    }
    for (const [name, next] of Object.entries(expected.releases)) {
      const pool = this.pools[name];
      pool.releases = merge(pool.releases, pool.releases.flatMap(next));
    }
    for (const [name, values] of Object.entries(expected.secrets)) {
      const { secrets } = this.pools[name];
      for (const [secret, value] of Object.entries(values)) secrets[secret] &&= merge(secrets[secret], [value]);
    }
    for (const name of only ? [] : expected.mayRestore) this.#instance(name).presence.push("between");
    for (const name of only ? expected.caughtUp : []) this.#instance(name).behind = false;
    for (const name of expected.behind) this.#instance(name).behind = true;
  }

  /** An instance that cannot get its pool's release may keep its own. It may not move to a third. */
  #bindMoved(before, now) {
    for (const { name, release } of now.instances) {
      if (!before.instances.some((then) => then.name === name && then.release === release))
        this.#instance(name).behind = false;
    }
  }

  /** A rival may have met the fleet as it was, as it is, or as another rival found it. */
  #allowOtherStarts(rivals, world) {
    for (const begun of rivals) {
      const expected = this.#expect(begun);
      for (const other of [world, this.#last, ...rivals.map(({ given }) => given.world)])
        this.#allow({ ...this.#expect(begun, other), releases: {} }, { only: false });
      const deleted = begun.given.world.instances.find(({ name }) => expected.presence[name]?.includes("absent"));
      if (deleted) this.lose(deleted.name, deleted.pool);
    }
  }

  #compare(world, commands, { calm, healthy }) {
    const names = new Set([...Object.keys(this.instances), ...world.instances.map(({ name }) => name)]);
    const cameUp = world.instances.filter(
      ({ name }) => ![this.#last, ...commands.map(({ given }) => given.world)].every((then) => isAwakeIn(then, name)),
    );
    // An instance that comes up amid trouble may not get at its pool's release, and then keeps its own.
    for (const { name } of calm ? [] : cameUp) this.#instance(name).behind = true;

    const found = [...names].flatMap((name) => {
      const seen = world.instances.find((one) => one.name === name) ?? { name, presence: "absent" };
      const circumstance = cameUp.includes(seen) ? " as it came up" : "";
      return [
        ...this.#comparePresence(seen),
        ...this.#compareTraffic(seen, healthy, circumstance),
        ...this.#comparePause(seen, healthy, commands),
      ];
    });
    for (const name of Object.keys(this.pools)) {
      const members = world.instances.filter(({ pool }) => pool === name);
      if (members.every(({ release }) => !release)) this.#forget(name);
      found.push(...this.#compareRelease(name, members), ...this.#compareSecrets(name, members, commands, cameUp));
    }
    this.#last = world;
    return found;
  }

  #comparePresence({ name, presence }) {
    const wanted = this.#instance(name);
    const allowed = wanted.presence;
    // Whoever finds an instance between two states may take it on to either, or wake it.
    wanted.presence = presence === "between" ? distinct([...allowed, "between", "awake"]) : [presence];
    if (presence === "absent") delete this.instances[name];
    else if (presence !== "awake" && presence !== "between") wanted.behind = false;
    return allowed.includes(presence) ? [] : [`presence: ${name} is ${presence}, not ${either(allowed)}`];
  }

  #compareTraffic(seen, healthy, circumstance) {
    const { name, inBalancer, ailment } = seen;
    if (inBalancer) {
      const allowed = this.#instance(name).traffic.includes("in");
      this.#instance(name).traffic = ["in"];
      if (!allowed) return [`traffic: ${name} joined its load balancer${circumstance}, though a person took it out`];
    }
    if (!healthy || !isAwake(seen)) return [];
    if (ailment) return [`health: ${name} is awake, but ${ailment}`];
    return this.#isLeftOut(seen) ? [`traffic: ${name} is out of its load balancer, and nobody took it out`] : [];
  }

  /** A host's limits may lag its label after a command was cut short, until a command or the controller mends them. */
  #comparePause({ name, presence, paused, refusesTurns, hostHasPause }, healthy, commands) {
    if (presence === "absent" || presence === "between") return [];
    const wanted = this.#instance(name);
    const allowed = wanted.paused;
    wanted.paused = [paused];
    if (!allowed.includes(paused))
      return [`pause: ${name} is ${paused ? "paused" : "no longer paused"}, and nobody asked for that`];
    const [{ command, given }] = commands;
    const before = given.world.instances.find((then) => then.name === name);
    if (!healthy || presence !== "awake") return [];
    if (paused && !refusesTurns && (!before?.paused || before.refusesTurns || !isAwake(before)))
      return [`pause: ${name} is paused, and its gateway calls its model`];
    if (!paused && hostHasPause && before && !isAwake(before))
      return [`pause: ${name} came up with a pause that has ended`];
    const resumed = command.verb === "resume" && command.instance === name;
    return resumed && refusesTurns ? [`pause: ${name} was resumed, and its gateway takes no turn`] : [];
  }

  #compareRelease(name, members) {
    const pool = this.pools[name];
    // Restores can take every disk back to before the pool's release, and then nothing tells of it any more.
    const rewound = (member) =>
      isAwake(member) &&
      this.#instance(member.name).behind &&
      pool.releases.every(({ current }) => current !== member.release);
    if (members.length > 0 && members.every(rewound)) pool.releases = [{ current: UNKNOWN, previous: UNKNOWN }];
    const allowed = pool.releases.map(({ current }) => current);
    const settled = members.filter((member) => isAwake(member) && !member.changing);
    const atRest = !members.some(({ changing, presence }) => changing || presence === "between");
    if (allowed.includes(UNKNOWN)) {
      const [current, ...others] = distinct(members.map(({ release }) => release));
      if (current && atRest && others.length === 0 && members.every(isAwake))
        pool.releases = [{ current, previous: UNKNOWN }];
      return [];
    }
    const bound = settled.filter((member) => !this.#instance(member.name).behind);
    const running = distinct(bound.map(({ release }) => release));
    const wrong = bound.find(({ release }) => !allowed.includes(release));
    if (wrong || (atRest && running.length > 1)) {
      pool.releases = [{ current: UNKNOWN, previous: UNKNOWN }];
      return wrong
        ? [`release: ${wrong.name} runs ${wrong.release}, not ${either(allowed)}`]
        : [`release: pool ${name} is split between ${running.join(" and ")}`];
    }
    if (atRest && running.length === 1)
      pool.releases = pool.releases.filter(({ current }) => settled.some(({ release }) => release === current));
    for (const { name, release } of settled) {
      if (pool.releases.every(({ current }) => current === release)) this.#instance(name).behind = false;
    }
    return [];
  }

  #compareSecrets(name, members, commands, cameUp) {
    const { secrets, hadValues } = this.pools[name];
    const settled = members.filter((member) => isAwake(member) && !member.changing && member.secretsInUse);
    const atRest = !members.some(({ changing }) => changing);
    // A rotation that raced an instance's first start has only labelled it. It gets the new values from a later command.
    const isOwed = settled.some(({ missedRotation }) => missedRotation);
    return Object.keys(secrets).flatMap((secret) => {
      const held = distinct(members.map((member) => member.secrets[secret]));
      const inUse = distinct(settled.map(({ secretsInUse }) => secretsInUse[secret]));
      // A gateway token has no source, so it is lost with the last disk that holds it.
      if (secret === TOKEN && !held.some((value) => secrets[secret].includes(value)))
        secrets[secret] = distinct([...secrets[secret], NEW_TOKEN]);
      const allowed = secrets[secret];
      const allows = (value) => allowed.includes(value) || (allowed.includes(NEW_TOKEN) && !hadValues.includes(value));
      const settle = () => {
        secrets[secret] = inUse;
        if (!hadValues.includes(inUse[0])) hadValues.push(inUse[0]);
      };
      const agreed = atRest && !isOwed && inUse.length === 1;
      if (allowed.includes(UNKNOWN)) {
        if (agreed && settled.length === members.length && held.every((value) => value === inUse[0])) settle();
        return [];
      }
      const wrong = settled.find(({ secretsInUse }) => !allows(secretsInUse[secret]));
      if (!wrong && !(atRest && inUse.length > 1)) {
        if (agreed) settle();
        return [];
      }
      secrets[secret] = [UNKNOWN];
      if (!wrong) return [`secret: pool ${name} is split between ${inUse.length} values of ${secret}`];
      const value = wrong.secretsInUse[secret];
      const fromEnv = commands.some(({ given }) => given.env[secret] === value);
      const how = `${cameUp.includes(wrong) ? "came up with" : "has"} ${secret === TOKEN ? "another token" : value}`;
      return [`secret: ${wrong.name} ${how}${fromEnv ? " from a .env" : ""}, not its pool's ${secret}`];
    });
  }
}

function after(commands, differences, faulty) {
  const verbs = commands.map(({ command }) => command.verb).join(" and ");
  return differences.map((difference) => `${difference}, after ${verbs}${faulty ? " amid faults" : ""}`);
}

function isAwakeIn({ instances }, name) {
  return instances.some((instance) => instance.name === name && isAwake(instance));
}

function judgeExit({ verb }, { mustFail, mayFail }, failure) {
  if (failure && !mustFail && !mayFail)
    return [`refusal: ${verb} failed with ${failure.code}: ${failure.message.replaceAll("\n", "")}`];
  return !failure && mustFail ? [`no refusal: ${verb} succeeded, though ${mustFail}`] : [];
}

function judgeWork(expected, { instances, backups }) {
  const counts = Object.entries(expected.awake).flatMap(([name, count]) => {
    const { length } = instances.filter((instance) => instance.pool === name && isAwake(instance));
    return length === count ? [] : [`presence: pool ${name} has ${length} awake, not ${count}`];
  });
  const owed = instances.filter(({ name, presence }) => {
    const { since, when = [] } = expected.backups[name] ?? {};
    return (
      when.includes(presence) && !backups.some(({ instance, createdAt }) => instance === name && createdAt >= since)
    );
  });
  return [...counts, ...owed.map(({ name, presence }) => `backup: ${name} is ${presence} without the one it was owed`)];
}

function judgeRecovery({ recovers }, { instances }) {
  return instances
    .filter((instance) => isAwake(instance) && instance.changing && recovers.includes(instance.pool))
    .map(({ name }) => `recovery: an interrupted change is left on ${name}`);
}
