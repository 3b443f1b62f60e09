import type { Entry, Instance, Overview, Point, Task, Usage } from "./wire.ts";

/** What the person at the page has chosen. */
export interface Choices {
  minutes: number;
  search: string;
  condition: Condition | "";
  page: number;
}

/** All that the page is drawn from. */
export interface Model {
  overview: Overview;
  series: ReadonlyMap<string, Point[]>;
  usage: Usage;
  entries: Entry[];
  tasks: Task[];
  /** Why this may be out of date. */
  trouble: string | undefined;
  choices: Choices;
  choose(changes: Partial<Choices>): void;
  refresh(): void;
  signOut(): void;
}

/** The most urgent first. */
export const CONDITIONS = ["unhealthy", "changing", "healthy", "asleep"] as const;
export type Condition = (typeof CONDITIONS)[number];

export const TONES = { unhealthy: "bad", changing: "accent", healthy: "good", asleep: "quiet" } as const;

/** An instance that a rollout has in hand is expected to be down for a moment. */
export function conditions({ instances, rollouts }: Overview): { instance: Instance; condition: Condition }[] {
  const inHand = new Set(rollouts.flatMap(({ changing }) => changing));
  const conditionOf = ({ name, state, healthy, degraded, pausedUntil }: Instance): Condition => {
    if (state === "asleep") return "asleep";
    if (state === "building" || state === "busy" || inHand.has(name)) return "changing";
    return healthy && !degraded && !pausedUntil ? "healthy" : "unhealthy";
  };
  return instances.map((instance) => ({ instance, condition: conditionOf(instance) }));
}

export function mayAct({ overview }: Model): boolean {
  return overview.caller.scope === "operator" && !overview.dryRun;
}
