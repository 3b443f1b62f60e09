import { seconds } from "./kit.ts";

/** Shorter steps are left out of a profile. */
const NOTABLE_MS = 50;

/** The innermost steps that `--debug` printed, after the time that Creel took to reach the first of them. */
export function stepsIn(stderr) {
  const lines = [...stderr.matchAll(/^ {2}\S+: (.+) took ([\d.]+) s, from ([\d.]+) s$/gm)];
  const steps = lines.map(([, step, took, from]) => ({ step, ms: took * 1000, from: from * 1000 }));
  if (steps.length === 0) throw new Error(`Creel printed no step's time:\n${stderr}`);
  const holdsOthers = ({ step }) =>
    ["create", "wake"].includes(step) || steps.some((other) => other.step.startsWith(`${step} > `));
  const start = { step: "start Creel", ms: Math.min(...steps.map(({ from }) => from)) };
  return [start, ...steps.filter((step) => !holdsOthers(step))];
}

export function describeProfile({ ms, steps, nextTurn = undefined }) {
  const rest = { step: "the rest", ms: steps.reduce((left, step) => left - (step.ms >= NOTABLE_MS ? step.ms : 0), ms) };
  const shown = [...steps, rest].filter((step) => step.ms >= NOTABLE_MS);
  const parts = shown.map((step) => `${step.step} ${seconds(step.ms)}`).join(", ");
  return `${seconds(ms)} (${parts}${nextTurn ? `; the next turn ${seconds(nextTurn)}` : ""})`;
}

/** A case that has no target, and is there for its steps. */
export function profileCase(name, run) {
  const value = Number((run.ms / 1000).toPrecision(3));
  return { name, value, unit: "s", target: "none", met: true, detail: describeProfile(run) };
}
