import { isObject } from "../support/json.ts";
import { MOST_SHOWN, type Path, type Problem, problemsOf } from "./problems.ts";
import { accessProblems } from "./rules/access.ts";
import { alertProblems } from "./rules/alerts.ts";
import { backupProblems } from "./rules/backups.ts";
import { fileProblems } from "./rules/files.ts";
import { listenerProblems } from "./rules/listeners.ts";
import { modelBudgetProblems } from "./rules/model-budget.ts";
import { nameProblems } from "./rules/names.ts";
import { providerProblems } from "./rules/provider.ts";
import { scalingProblems } from "./rules/scaling.ts";
import { scheduleProblems } from "./rules/schedule.ts";
import { secretProblems } from "./rules/secrets.ts";
import { type Declared, fleet } from "./schema/fleet.ts";

/** These rules look things up under these keys, so a fault there would come back from them as a false one. */
const REFERRING_RULES = [scalingProblems, scheduleProblems, modelBudgetProblems, listenerProblems, accessProblems];
const REFERENTS: unknown[] = ["pools", "secrets", "controller", "access"];
/** The schema is used once or twice in a process, which does not repay compiling it. */
const PARSING = { reportInput: true, jitless: true };

/** Holds the settings to the schema and to the rules between keys. `declared` is there only if both pass. */
export function checkSettings(settings: unknown, dir: string): { declared?: Declared; problems: Problem[] } {
  const parsed = fleet.safeParse(settings, PARSING);
  if (parsed.success) {
    const problems = ruleProblems(parsed.data, dir);
    return problems.length > 0 ? { problems } : { declared: parsed.data, problems };
  }
  const problems = problemsOf(parsed.error.issues);
  return { problems: [...problems, ...problemsInTheRest(settings, problems, dir)] };
}

function ruleProblems(
  declared: Declared,
  dir: string,
  { providerKnown = true, referentsKnown = true } = {},
): Problem[] {
  return [
    ...nameProblems(declared),
    ...(providerKnown ? providerProblems(declared) : []),
    ...secretProblems(declared),
    ...backupProblems(declared),
    ...alertProblems(declared),
    ...(referentsKnown ? REFERRING_RULES.flatMap((rule) => [...rule(declared)]) : []),
    ...fileProblems(declared, dir),
  ];
}

/** Runs the rules on whatever passed the schema, so that one run shows every problem and not only the first kind. */
function problemsInTheRest(settings: unknown, faults: Problem[], dir: string): Problem[] {
  const rest = soundPart(settings, faults);
  if (!rest) return [];
  const providerKnown = rest.provider !== undefined || !faults.some(({ path }) => path[0] === "provider");
  const referentsKnown = !faults.some(({ path }) => REFERENTS.includes(path[0]));
  const found = ruleProblems(rest, dir, { providerKnown, referentsKnown });
  return found.filter(({ path }) => !faults.some((fault) => startsWith(fault.path, path)));
}

function soundPart(settings: unknown, faults: Problem[]): Declared | undefined {
  if (!isObject(settings) || faults.length > MOST_SHOWN) return undefined;
  const rest = faults.reduce<unknown>((value, { path }) => without(value, path), { name: "", ...settings });
  if (!isObject(rest) || !rest.pools) return undefined;
  // The other keys can be judged under any fleet name.
  const named = { name: "x", ...rest };
  const parsed = fleet.safeParse(named, PARSING);
  return parsed.success ? parsed.data : soundPart(named, problemsOf(parsed.error.issues));
}

/** A list goes whole, so that no entry changes its place, and so does a section that lacks a required key. */
function without(value: unknown, [key, ...deeper]: Path): unknown {
  if (!isObject(value) || typeof key !== "string" || !Object.hasOwn(value, key)) return undefined;
  const { [key]: child, ...others } = value;
  const kept = without(child, deeper);
  return kept === undefined ? others : { ...value, [key]: kept };
}

function startsWith(path: Path, start: Path): boolean {
  return start.every((key, index) => path[index] === key);
}
