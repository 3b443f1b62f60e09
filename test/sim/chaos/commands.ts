import { Label } from "../../../src/model/labels.ts";
import { isPreview, ours } from "../../support/sim/health.ts";
import { BAD_EDITS, GOOD_EDITS } from "../people.ts";

/** Something that a person might do next. See creel.ts for the verbs, and people.ts for the edits before them. */
export function randomCommand(sim, dice) {
  const { pools, modelBudget } = sim.settings;
  const snapshots = ours(sim.cloud.state.snapshots);
  const all = [...ours(sim.cloud.state.servers).filter((server) => !isPreview(server)), ...snapshots];
  const instance = dice.pick([...new Set(all.map(({ metadata }) => metadata[Label.instance]))]);
  if (!instance) return { verb: "up" };

  // A paused instance skips its prompt, which alone catches a config that breaks turns.
  const isCaught = (edit) => !(modelBudget && edit.endsWith("breaksTurns"));
  const on = (...verbs) => ({ verb: dice.pick(verbs), instance });
  const editing = (...lists) => ({
    verb: dice.pick(["deploy", "deploy", "up"]),
    edits: lists.map((edits) => dice.pick(Object.keys(edits).filter(isCaught))),
  });
  const command = dice.pick([
    () => ({ verb: "up" }),
    () => editing(GOOD_EDITS),
    () => editing(GOOD_EDITS),
    () => editing(BAD_EDITS),
    () => editing(GOOD_EDITS, BAD_EDITS),
    () => ({ verb: "rollback", pool: dice.pick([undefined, ...Object.keys(pools)]) }),
    ...(modelBudget
      ? [() => on("overspend"), () => on("overspend"), () => on("overspend", "resume"), () => on("resume")]
      : []),
    () => on("sleep"),
    () => on("hibernate"),
    () => on("wake"),
    () => on("wake", "start"),
    () => dice.pick([on("move"), on("move"), on("move"), { verb: "preview", pool: "web" }]),
    () => on("lb remove", "lb remove", "lb add"),
    () => {
      const count = dice.between(1, 3);
      return pools.web.autoscale ? { verb: "scale", pool: "web", count } : { verb: "up", keys: { instances: count } };
    },
    () => ({ verb: "up", keys: { plan: dice.pick(Object.keys(sim.settings.provider.prices.plans)) } }),
    () => {
      const renews = dice.pick(["MODEL_KEY", "BOT_TOKEN"]);
      return { verb: "rotate", renews, secret: dice.pick([renews, undefined]) };
    },
    () => {
      // Whoever restores a damaged disk gets a damaged disk.
      const sound = snapshots.filter(({ id }) => sim.images.get(id)?.damaged === false);
      const snapshot = dice.pick(sound.filter(({ metadata }) => metadata[Label.instance] === instance));
      return snapshot ? { ...on("restore"), snapshot: snapshot.id } : on("snapshot");
    },
    () =>
      dice.pick([
        on("stop"),
        on("reboot"),
        on("delete"),
        on("backup"),
        { verb: "prune" },
        { ...on("adopt"), corrupt: dice.pick([false, true]) },
      ]),
  ])();
  return { ...command, from: dice.pick(["laptop", "laptop", "ci"]) };
}
