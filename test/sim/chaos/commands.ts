import { deploy } from "../../../src/fleet/deploy.ts";
import { sleepInstances, wakeInstances } from "../../../src/fleet/rest.ts";
import { rollback } from "../../../src/fleet/rollback.ts";
import { scale } from "../../../src/fleet/scale.ts";
import { rebootServer, removeServer, stopServer } from "../../../src/fleet/servers.ts";
import { createSnapshot, pruneByHand } from "../../../src/fleet/snapshots.ts";
import { up } from "../../../src/fleet/up.ts";
import { Label } from "../../../src/providers/labels.ts";
import { restore, rotate } from "../../support/sim/fleets.ts";
import { ours } from "../../support/sim/health.ts";
import { Config, Skill } from "../../support/sim/sim.ts";

const GOOD_EDITS = [
  ["a new skill", ({ tree }, n) => Object.assign(tree.skills, { greet: `v${n}` })],
  ["a new config", ({ tree }, n) => Object.assign(tree, { config: { n } })],
  ["an upgrade", ({ settings }, n) => Object.assign(settings.openclaw, { version: `2026.9.${4 + n}` })],
];
const BAD_EDITS = [
  ["a skill that does not load", ({ tree }) => Object.assign(tree.skills, { greet: Skill.unloadable })],
  ["a skill that damages hosts", ({ tree }) => Object.assign(tree.skills, { greet: Skill.damagesHost })],
  ...Object.entries(Config).map(([name, config]) => [
    `a config: ${name}`,
    ({ tree }) => Object.assign(tree, { config }),
  ]),
];

/** Takes back whatever was wrong with the working tree. */
export function mendTree({ tree }) {
  if (Object.values(Skill).includes(tree.skills.greet)) tree.skills.greet = "mended";
  if (!tree.config.n) tree.config = {};
}

/** Edits the fleet's files as a person would, and gives what they then run: `[description, command]`. */
export function randomCommand(sim, dice, round) {
  const { web } = sim.settings.pools;
  const snapshots = ours(sim.cloud.state.snapshots);
  const names = [...ours(sim.cloud.state.servers), ...snapshots].map(({ metadata }) => metadata[Label.instance]);
  const name = dice.pick([...new Set(names)]);
  const editing = (...lists) => {
    const edits = lists.map((list) => dice.pick(list));
    for (const [, edit] of edits) edit(sim, round);
    const command = dice.pick([deploy, deploy, up]);
    return [`${command.name} ${edits.map(([what]) => what).join(" with ")}`, command];
  };
  const sleeping = (how) => [`${how} ${name}`, (op, consent) => sleepInstances(op, consent, [name], { how })];

  mendTree(sim);
  if (!name) return ["up", up];
  return dice.pick([
    () => ["up", up],
    () => editing(GOOD_EDITS),
    () => editing(GOOD_EDITS),
    () => editing(BAD_EDITS),
    () => editing(GOOD_EDITS, BAD_EDITS),
    () => ["rollback", rollback],
    () => sleeping("stop"),
    () => sleeping("hibernate"),
    () => [`wake ${name}`, (op, consent) => wakeInstances(op, consent, [name])],
    () => {
      const count = dice.between(1, 3);
      if (web.autoscale) return [`scale to ${count}`, (op, consent) => scale(op, consent, "web", count)];
      web.instances = count;
      return [`up with ${count} instances`, up];
    },
    () => {
      web.plan = dice.pick(["vps-2c-4gb", "vps-4c-8gb"]);
      return [`up with plan ${web.plan}`, up];
    },
    () => {
      const secret = dice.pick(["MODEL_KEY", "BOT_TOKEN"]);
      sim.env[secret] = sim.env[secret].replace(/\d+$/, round + 1);
      return [`rotate to ${sim.env[secret]}`, rotate()];
    },
    () => {
      // Whoever restores a damaged disk gets a damaged disk.
      const sound = snapshots.filter(({ id }) => sim.images.get(id)?.damaged === false);
      const snapshot = dice.pick(sound.filter(({ metadata }) => metadata[Label.instance] === name));
      if (!snapshot) return [`snapshot ${name}`, (op) => createSnapshot(op, name)];
      return [`restore ${snapshot.name}`, restore(name, snapshot.id)];
    },
    () =>
      dice.pick([
        [`stop ${name}`, (op) => stopServer(op, name)],
        [`reboot ${name}`, (op) => rebootServer(op, name)],
        [`delete ${name}`, (op, consent) => removeServer(op, consent, name)],
        ["prune", (op, consent) => pruneByHand(op, consent, {})],
      ]),
  ])();
}
