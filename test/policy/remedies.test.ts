import fc from "fast-check";
import { expect, test } from "vitest";
import { decideRemedies, remediesMemory } from "../../src/policy/remedies.ts";
import { MINUTE } from "../../src/support/clock.ts";
import { signals } from "./signals.ts";

/** Looks once a minute at each of these states of a pool, and gives each look's decisions. */
function watch(looks, remedies = {}) {
  const pool = {
    remedies: { restart: true, errorRate: 0.5, attempts: 2, disk: 0.8, ...remedies },
    deploy: { startTimeout: 5 * MINUTE },
  };
  let memory = {};
  return looks.map((patients, minute) => {
    const instances = patients.map((instance, index) => ({ name: `web-${index + 1}`, ...WELL, ...instance }));
    const round = decideRemedies({ now: minute * MINUTE, pool, instances, memory });
    memory = remediesMemory.parse(JSON.parse(JSON.stringify(round.memory)));
    return round.decisions;
  });
}

const WELL = { gateway: "ready", changing: false, signals: signals({ rate: 20 }), diskUse: 0.3, plan: "small" };
const DOWN = { gateway: "down", signals: undefined };
const FAILING = { signals: signals({ rate: 20, errors: 0.9 }) };
const FULL = { diskUse: 0.85 };
const times = (n, look) => Array(n).fill(look);

/** What was decided for the first instance, without holds and without repeats of an alert. */
function story(rounds) {
  const steps = rounds.map(([first]) => first).filter(({ action }) => action !== "hold");
  return steps
    .map(({ action, cause, snapshot }) => cause ?? (snapshot ? "snapshot and restart" : action))
    .filter((step, index, all) => steps[index].action !== "alert" || step !== all[index - 1]);
}

const GIVES_UP = ["snapshot and restart", "restart", "gave-up"];

test.each([
  ["a healthy pool", times(9, [WELL, WELL]), {}, []],
  ["a gateway that stays dead", times(300, [DOWN, WELL]), {}, GIVES_UP],
  ["a lone gateway that stays dead", times(9, [DOWN]), {}, GIVES_UP],
  ["a gateway that its supervisor revives", [[DOWN], [WELL], [DOWN], [WELL]], {}, []],
  ["a gateway that is still starting", times(5, [{ gateway: "unready" }]), {}, []],
  ["a gateway that never gets ready", times(6, [{ gateway: "unready" }]), {}, ["snapshot and restart"]],
  ["one instance fails its turns", times(12, [FAILING, WELL]), {}, GIVES_UP],
  ["one bad minute", [[FAILING], [FAILING], [WELL]], {}, []],
  ["too few turns to tell", times(9, [{ signals: signals({ rate: 2, errors: 1 }) }]), {}, []],
  ["a model outage", times(9, [FAILING, FAILING]), {}, ["pool-wide"]],
  [
    "a model outage, with an idle and a quiet peer",
    times(9, [FAILING, { signals: signals() }, { signals: signals({ rate: 1, errors: 1 }) }]),
    {},
    ["pool-wide"],
  ],
  ["every gateway is dead", times(9, [DOWN, DOWN]), {}, ["pool-wide"]],
  ["a rollout", times(9, [{ ...DOWN, ...FULL, changing: true }]), {}, []],
  ["a host that does not answer", times(9, [{ gateway: "unreachable" }]), {}, ["unreachable"]],
  ["restarts are off", times(9, [DOWN]), { restart: false }, ["restart-off"]],
  ["the error rate is off", times(9, [FAILING]), { errorRate: "off" }, []],
  ["a relapse within the hour", [...times(5, [DOWN]), ...times(30, [WELL]), ...times(5, [DOWN])], {}, GIVES_UP],
  [
    "a new fault later",
    [...times(5, [DOWN]), ...times(61, [WELL]), ...times(5, [DOWN])],
    {},
    GIVES_UP.slice(0, 2).concat(GIVES_UP.slice(0, 2)),
  ],
  ["pruning frees the disk", [[FULL], [WELL]], { resizeTo: "big" }, ["prune"]],
  ["pruning is not enough", times(9, [FULL]), {}, ["prune", "disk"]],
  ["a resize is allowed, once", times(9, [FULL]), { resizeTo: "big" }, ["prune", "resize", "disk"]],
  ["it has that plan already", times(9, [FULL]), { resizeTo: "small" }, ["prune", "disk"]],
  ["dead on a full disk", times(2, [{ ...DOWN, ...FULL }]), {}, ["prune", "snapshot and restart"]],
  ["disk use is not known", times(9, [{ diskUse: undefined }]), {}, []],
  ["the disk check is off", times(9, [FULL]), { disk: "off" }, []],
])("%s", (_, looks, remedies, expected) => {
  expect(story(watch(looks, remedies))).toEqual(expected);
});

test("in any hour, restarts are capped, spare the well, and take down one serving instance at a time", () => {
  const instance = fc.constantFrom(WELL, DOWN, FAILING, FULL);
  const spell = fc.tuple(fc.integer({ min: 1, max: 6 }), fc.tuple(instance, instance, instance));
  const property = fc.property(fc.array(spell, { minLength: 5, maxLength: 10 }), (spells) => {
    const looks = spells.flatMap(([minutes, look]) => times(minutes, look));
    const restarts = watch(looks, { resizeTo: "big" }).flatMap((decisions, minute) => {
      const those = (...actions) => looks[minute].filter((_, index) => actions.includes(decisions[index].action));
      expect(those("restart").filter((sick) => sick !== DOWN && sick !== FAILING)).toEqual([]);
      expect(those("restart", "resize").filter((sick) => sick !== DOWN).length).toBeLessThanOrEqual(1);
      return decisions.filter(({ action }) => action === "restart");
    });
    for (const { length } of Map.groupBy(restarts, ({ target }) => target).values())
      expect(length).toBeLessThanOrEqual(2);
  });
  fc.assert(property, { seed: 1 });
});
