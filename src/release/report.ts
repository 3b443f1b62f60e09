import { appendFile, mkdir, readdir, rm, stat, writeFile } from "node:fs/promises";
import { isAbsolute, join, relative } from "node:path";
import type { Env, FleetConfig } from "../config/types.ts";
import { pastLimit } from "../policy/retention.ts";
import { redact, redactedJson } from "../support/secret.ts";
import { duration, preciseDuration } from "../support/words.ts";
import { type CheckResult, describeSetAside, type InstanceEvidence, type RolloutSummary } from "./evidence.ts";

/** Gives the path of the Markdown report. */
export async function writeReport(
  { config, env }: { config: FleetConfig; env: Env },
  summary: RolloutSummary,
  dir = join(reportsFolder(config), summary.id),
): Promise<string> {
  const file = join(dir, "report.md");
  const markdown = redact(renderReport(summary));
  await mkdir(dir, { recursive: true });
  await writeFile(join(dir, "summary.json"), `${redactedJson(summary, 2)}\n`);
  await writeFile(file, markdown);
  if (env.GITHUB_STEP_SUMMARY) await appendFile(env.GITHUB_STEP_SUMMARY, markdown);
  const near = relative(process.cwd(), file);
  return near.startsWith("..") || isAbsolute(near) ? file : near;
}

/** Applies `retention.reports` to the folders that are named by a rollout's id. One that a person named stays. */
export async function pruneReports(config: FleetConfig, now: number): Promise<void> {
  const limit = config.retention.reports;
  if (limit === "forever") return;
  const names = await readdir(reportsFolder(config)).catch(() => []);
  const dirs = names.filter((name) => /^[0-9a-f]{8}$/.test(name)).map((name) => join(reportsFolder(config), name));
  // A report without its summary is being written or deleted by another Creel.
  const dated = await Promise.all(
    dirs.map((dir) =>
      stat(join(dir, "summary.json")).then(
        ({ mtimeMs }) => [{ dir, age: now - mtimeMs }],
        () => [],
      ),
    ),
  );
  for (const { dir } of pastLimit(dated.flat(), limit, ({ age }) => age))
    await rm(dir, { recursive: true, force: true });
}

function reportsFolder({ stateDir }: FleetConfig): string {
  return join(stateDir, "reports");
}

const HEADINGS: Record<RolloutSummary["outcome"], string> = {
  deployed: "deployed",
  "rolled-back": "rolled back",
  "rollback-incomplete": "the rollback did not finish",
};

/** The instances of a pool warn alike, and their own tables have every warning. */
const MOST_WARNINGS = 5;

const CAUSES: Record<NonNullable<RolloutSummary["cause"]>, string> = {
  release: "The release was at fault.",
  environment: "Something other than the release was at fault.",
  interrupted: "It was interrupted.",
};

function releaseCell({ outcome, from, to }: InstanceEvidence): string {
  if (outcome === "untouched") return from;
  return `${from} → ${to}${outcome === "rolled-back" || outcome === "restored" ? ", undone" : ""}`;
}

function warningsOf({ name, checks }: InstanceEvidence): string[] {
  const warned = checks.after.filter(({ outcome }) => outcome === "warned");
  return warned.map(
    ({ check, detail }) => `**Warning** on ${name}, ${text([check, detail].filter(Boolean).join(": "))}`,
  );
}

function renderReport(summary: RolloutSummary): string {
  const { id, fleet, outcome, cause, actor, startedAt, durationMs, message, instances } = summary;
  const blocks = [
    `# Rollout ${id} of ${fleet}: ${HEADINGS[outcome]}`,
    `Started by ${text(actor)} at ${startedAt}; took ${duration(durationMs)}.${cause ? ` ${CAUSES[cause]}` : ""}`,
    fenced(message),
    ...instances.flatMap(warningsOf).slice(0, MOST_WARNINGS),
    table(
      ["Instance", "Outcome", "Release", "Restarted", "Snapshots", "Timings"],
      instances.map((instance) => [
        instance.name,
        instance.outcome,
        releaseCell(instance),
        instance.restarted ? "yes" : "no",
        pairs(instance.snapshots, String),
        pairs(instance.timings, duration),
      ]),
    ),
    ...stepBlocks(instances),
    ...instances.flatMap(instanceBlocks),
  ];
  return `${blocks.join("\n\n")}\n`;
}

/** One row a step, however many instances there are. A step that an instance repeated counts with its sum. */
function stepBlocks(instances: readonly InstanceEvidence[]): string[] {
  const totals = new Map<string, Map<string, number>>();
  for (const { name, steps } of instances) {
    for (const { step, ms } of steps) {
      const byInstance = totals.get(step) ?? new Map<string, number>();
      totals.set(step, byInstance.set(name, (byInstance.get(name) ?? 0) + ms));
    }
  }
  if (totals.size === 0) return [];
  const rows = [...totals].map(([step, byInstance]) => {
    const slowestFirst = [...byInstance].sort(([, a], [, b]) => b - a);
    const [slowest = "", most = 0] = slowestFirst[0] ?? [];
    const [, median = 0] = slowestFirst[Math.floor(slowestFirst.length / 2)] ?? [];
    return [step, String(byInstance.size), preciseDuration(median), preciseDuration(most), slowest];
  });
  return ["## Step times", table(["Step", "Instances", "Median", "Longest", "Longest on"], rows)];
}

function instanceBlocks({ name, checks, setAside, problem, log }: InstanceEvidence): string[] {
  const columns = [checks.before, checks.after, checks.rollback];
  const names = [...new Set(columns.flat().map(({ check }) => check))];
  if (names.length === 0) return [];
  const cell = (result?: CheckResult) => (result ? [result.outcome, result.detail].filter(Boolean).join(": ") : "–");
  return [
    `## ${name}`,
    table(
      ["Check", "Before", "After", "After rollback"],
      names.map((check) => [
        check,
        ...columns.map((results) => cell(results.find((result) => result.check === check))),
      ]),
    ),
    ...(problem ? [text(problem)] : []),
    ...(setAside ? [text(describeSetAside(name, setAside))] : []),
    ...(log?.length ? ["The gateway's last lines:", fenced(log.join("\n"))] : []),
  ];
}

function pairs<T>(values: Partial<Record<string, T>>, show: (value: T) => string): string {
  return Object.entries(values)
    .flatMap(([key, value]) => (value === undefined ? [] : [`${key} ${show(value)}`]))
    .join(", ");
}

function table(head: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.map(text).join(" | ")} |`;
  return [line(head), `|${"---|".repeat(head.length)}`, ...rows.map(line)].join("\n");
}

/** Replies and log lines come from agents, so nothing in them may become markup. */
function text(raw: string): string {
  return redact(raw)
    .replace(/\s+/g, " ")
    .replace(/[\\`*_[\]<>|&!#~]/g, "\\$&");
}

function fenced(raw: string): string {
  const longest = Math.max(2, ...(raw.match(/`+/g) ?? []).map((run) => run.length));
  const fence = "`".repeat(longest + 1);
  return `${fence}text\n${raw}\n${fence}`;
}
