import { randomUUID } from "node:crypto";
import { reach } from "../../src/access/access.ts";
import type { Operation } from "../../src/context/operation.ts";
import { type Script, sh } from "../../src/host/shell.ts";
import { deploy } from "../../src/operations/deploy.ts";
import { destroy } from "../../src/operations/destroy.ts";
import { sleepInstances, wakeInstances } from "../../src/operations/sleep.ts";
import { createSnapshot, removeSnapshots, restoreSnapshot } from "../../src/operations/snapshots.ts";
import { up } from "../../src/operations/up.ts";
import type { Consent } from "../../src/plan/step.ts";
import type { Server } from "../../src/providers/provider.ts";
import { CreelError, explained } from "../../src/support/errors.ts";
import { type Evidence, type Judged, judge, STEPS, type StepName, type StepResult, WrongDisk } from "./assumption.ts";
import { ANY_CLOUD } from "./clouds/any.ts";
import { INSTANCE, type Trial, writeSkill } from "./trial.ts";

/** The user agreed to the whole run before it began. */
const agreed: Consent = async () => {};
const SNAPSHOT_NOTE = "written before the snapshot";
/** Stands for the agent's memory, which lives in the same folder. Reading it back takes no model. */
const NOTE = sh`"$OPENCLAW_STATE_DIR"/live-check-note`;
const REPORT_IT = { hint: "Please send the report to Creel's maintainers." };

/** Each gives the instance's server, if it has one afterwards. */
function stepsOf({ dir, options }: Trial): Record<StepName, (op: Operation) => Promise<Server | undefined>> {
  const snapshot = `${options.fleet}-by-hand`;
  const sleepNote = `written before hibernation ${randomUUID()}`;
  return {
    async create(op) {
      await up(op, agreed);
      return (await reach(op, INSTANCE)).instance.server;
    },
    async deploy(op) {
      await writeSkill(dir, "second");
      const { rollout } = await deploy(op, agreed);
      if (!rollout) throw new CreelError("unexpected", "The changed skill was not rolled out.", REPORT_IT);
      return (await reach(op, INSTANCE)).instance.server;
    },
    async snapshot(op) {
      const server = await writeNote(op, SNAPSHOT_NOTE);
      await createSnapshot(op, agreed, INSTANCE, snapshot);
      return server;
    },
    async restore(op) {
      await writeNote(op, "written after the snapshot");
      await restoreSnapshot(op, agreed, { server: INSTANCE, snapshot, keepCopy: false });
      return expectNote(op, SNAPSHOT_NOTE);
    },
    async hibernate(op) {
      await writeNote(op, sleepNote);
      await sleepInstances(op, agreed, [INSTANCE], { how: "hibernate" });
      return undefined;
    },
    async wake(op) {
      await wakeInstances(op, agreed, [INSTANCE]);
      return expectNote(op, sleepNote);
    },
    async destroy(op) {
      const { snapshots } = await destroy(op, agreed, { snapshot: false });
      await removeSnapshots(op, agreed, snapshots, "the live check is over");
      return undefined;
    },
  };
}

/** Runs the steps until one fails, and judges each assumption as soon as its evidence is there. It never throws. */
export async function runLifeCycle(trial: Trial): Promise<{ steps: StepResult[]; verdicts: Judged[] }> {
  const { traffic, signal, clock } = trial;
  const work = stepsOf(trial);
  const assumptions = [...ANY_CLOUD, ...trial.cloud.assumptions];
  const steps: StepResult[] = [];
  const evidence: Evidence = { steps, orders: trial.orders, signal };
  const probed = new Map<string, Judged>();

  for (const name of STEPS) {
    if (steps.some(({ outcome }) => outcome !== "passed")) {
      steps.push({ name, outcome: "not run", durationMs: 0 });
      continue;
    }
    traffic.step = name;
    const began = clock.now();
    try {
      signal.throwIfAborted();
      const server = await trial.operate(name, work[name]);
      steps.push({ name, outcome: "passed", durationMs: clock.now() - began, server });
    } catch (error) {
      const outcome = signal.aborted ? "interrupted" : "failed";
      steps.push({ name, outcome, durationMs: clock.now() - began, error: explained(error, signal, REPORT_IT.hint) });
    }
    traffic.step = undefined;
    for (const probe of assumptions.filter(({ after }) => after === name)) {
      probed.set(probe.id, await judge(probe, evidence));
    }
  }

  const verdicts: Judged[] = [];
  for (const assumption of assumptions) verdicts.push(probed.get(assumption.id) ?? (await judge(assumption, evidence)));
  return { steps, verdicts };
}

async function onHost(op: Operation, script: Script) {
  const { instance, host } = await reach(op, INSTANCE);
  return { server: instance.server, ...(await host.run(script.text, op.signal)) };
}

async function writeNote(op: Operation, text: string): Promise<Server> {
  const { server, exitCode, output } = await onHost(op, sh`printf %s ${text} > ${NOTE}`);
  if (exitCode === 0) return server;
  throw new CreelError("command_failed", `A file could not be written in the agent's state: ${output}`, REPORT_IT);
}

async function expectNote(op: Operation, text: string): Promise<Server> {
  const { server, exitCode, output } = await onHost(op, sh`cat ${NOTE}`);
  if (output === text) return server;
  const found = exitCode === 0 ? "has other contents" : "is missing";
  throw new WrongDisk(
    "unexpected",
    `A file in the agent's state ${found}, so the disk is not the snapshot's.`,
    REPORT_IT,
  );
}
