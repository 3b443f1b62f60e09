import { Readable } from "node:stream";
import { Label } from "../../../src/model/labels.ts";
import { adoptState } from "../../../src/operations/adopt.ts";
import { changeInstance } from "../../../src/operations/one-instance.ts";
import { rotateSecrets } from "../../../src/operations/rotate.ts";
import { restoreSnapshot } from "../../../src/operations/snapshots.ts";
import { up } from "../../../src/operations/up.ts";
import { editing } from "../../../src/plan/spec.ts";
import { simulate } from "./sim.ts";

export const PROMPT = { prompt: "Say pong", expect: "pong" };
export const ENV = { MODEL_KEY: "model-key-1", BOT_TOKEN: "bot-token-1" };

/** Pool `web` behind a load balancer, not yet up. A reload takes `MODEL_KEY`, and `BOT_TOKEN` needs a restart. */
export function declare({ deploy = {}, ...pool } = {}, settings = {}) {
  const shared = {
    openclaw: { version: "2026.9.4" },
    smoke: [PROMPT],
    secrets: { MODEL_KEY: { env: "MODEL_KEY" }, BOT_TOKEN: { env: "BOT_TOKEN" } },
    deploy: { startTimeout: "5s", checkTimeout: "2s", ...deploy },
  };
  const pools = { web: { instances: 2, loadBalancer: { name: "front" }, ...pool } };
  return simulate({ ...shared, pools, ...settings }, { env: { ...ENV }, buildTime: 5000 });
}

/** The same, running. Each agent has heard "hello NAME". */
export async function running(pool = {}, settings = {}) {
  const sim = await declare(pool, settings);
  await sim.run(up);
  for (const machine of sim.machines.values()) machine.hear(`hello ${machine.name}`);
  return sim;
}

const byName = (word, edit) => (op, consent) =>
  changeInstance(op, consent, word, (instance) => ({
    instances: editing([instance], { ...edit, reason: "a test asks" }),
  }));

// Commands, for `sim.run`.
export const sleep = (word, how = "stop") => byName(word, { presence: how === "stop" ? "asleep" : "hibernated" });
export const wake = (word) => byName(word, { presence: "awake" });
export const rotate = (name?) => (op, consent) => rotateSecrets(op, consent, { name, reason: "a test asks" });
export const restore = (server, snapshot) => (op, consent) =>
  restoreSnapshot(op, consent, { server, snapshot, keepCopy: true });
/** `state` is what a simulated disk holds. */
export const adopt = (server, state) => (op, consent) =>
  adoptState(op, consent, server, async () => ({
    source: "a stock install",
    openclaw: state.version,
    alongside: [],
    warnings: [],
    open: async () => Readable.from([Buffer.from(JSON.stringify(state))]),
  }));

export const failureOf = (work) =>
  work.then(
    () => Promise.reject(new Error("It did not fail.")),
    (error) => error,
  );

export const machinesOf = (sim) => [...sim.machines.values()].sort((a, b) => a.name.localeCompare(b.name));
export const greetings = (sim) => machinesOf(sim).map(({ skills }) => skills.greet);
export const snapshotsOf = (sim, kind) =>
  sim.cloud.state.snapshots.filter(({ metadata }) => metadata[Label.kind] === kind);
