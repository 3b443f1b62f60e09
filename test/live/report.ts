import { writeFile } from "node:fs/promises";
import { isIP } from "node:net";
import { join } from "node:path";
import { type Paint, printable, table } from "../../src/cli/style.ts";
import type { Choice } from "../../src/providers/provider.ts";
import { packageVersion } from "../../src/support/package.ts";
import { redact } from "../../src/support/secret.ts";
import { count, duration, timestamp } from "../../src/support/words.ts";
import type { Judged, StepResult } from "./assumption.ts";
import type { Cleaned } from "./clean-up.ts";
import type { Trial } from "./trial.ts";

export interface Results {
  passed: boolean;
  choice: Choice;
  steps: StepResult[];
  verdicts: Judged[];
  cleaned: Cleaned;
}

const REPORT_FORMAT = 1;
const COLOURS = { passed: "green", failed: "red", interrupted: "yellow", "not run": "dim" } as const;

export function showResults({ steps, verdicts }: Results, paint: Paint): string[] {
  const { error } = steps.find(({ outcome }) => outcome === "failed") ?? {};
  return [
    "",
    ...table(steps.map((step) => [step.name, paint(COLOURS[step.outcome], step.outcome), timeOf(step)])),
    ...(error ? [paint("red", printable(error.message)), `  ${printable(error.hint)}`] : []),
    "",
    tally(verdicts),
    ...verdicts
      .filter(({ verdict }) => verdict === "did not hold")
      .map((judged) => `${paint("yellow", "!")} ${judged.id}: ${printable(observation(judged))}`),
  ];
}

/** Writes the report as Markdown and as JSON, and gives the path of the first. */
export async function writeReport(trial: Trial, results: Results): Promise<string> {
  const report = reportOf(trial, results);
  const base = join(trial.options.reportDir, report.fleet);
  await writeFile(`${base}.json`, `${JSON.stringify(report, undefined, 2)}\n`);
  await writeFile(`${base}.md`, markdown(report));
  return `${base}.md`;
}

/** Only these fields reach the report, and all text from a provider or a host passes through `anonymous`. */
function reportOf(trial: Trial, { passed, choice, steps, verdicts, cleaned }: Results) {
  const { provider, fleet, url } = trial.options;
  const clean = (text: string) => anonymous(text, trial);
  return {
    format: REPORT_FORMAT,
    creel: packageVersion(),
    at: timestamp(Date.now()),
    ...{ provider, customUrl: url !== undefined, ...choice, fleet, passed },
    steps: steps.map(({ name, outcome, durationMs, error }) => ({
      ...{ name, outcome, durationMs },
      error: error && { code: error.code, message: clean(error.message) },
    })),
    assumptions: verdicts.map((judged) => ({ ...judged, observed: clean(judged.observed) })),
    cleanUp: {
      verified: cleaned.verified,
      left: cleaned.left.map(({ kind }) => kind),
      problems: cleaned.problems.map(clean),
    },
  };
}

/** Takes out secrets, addresses, local paths, and the ids of resources and requests. */
function anonymous(text: string, { dir, orders, world }: Trial): string {
  const ids = new Set([...orders.servers, ...orders.snapshots].map(({ id }) => id));
  const { HOME = "" } = world.env;
  const local = redact(printable(text)).replaceAll(dir, "[folder]");
  return (HOME.length > 1 ? local.replaceAll(`${HOME}/`, "~/") : local)
    .replace(/\bhttps?:\/\/[^\s/]+/g, "")
    .replace(/[\w.+-]+@[\w-]+(\.[\w-]+)+/g, "[address]")
    .replace(/\b\d{1,3}(\.\d{1,3}){3}\b/g, "[address]")
    .replace(/[\da-f]*:[\da-f:]+/gi, (word) => (isIP(word) || isIP(word.slice(0, -1)) ? "[address]" : word))
    .replace(/SHA256:[\w+/]+/g, "[key]")
    .replace(/[\w-]+/g, (word) => (ids.has(word) || /^(\d{6,}|[\da-f-]{16,})$/i.test(word) ? "[id]" : word));
}

function markdown(report: ReturnType<typeof reportOf>): string {
  const { provider, plan, region, steps, assumptions, cleanUp } = report;
  const api = report.customUrl ? " It used an API given with --url, which may be an emulator." : "";
  const left = [...cleanUp.left.map((kind) => `One ${kind} is left.`), ...cleanUp.problems];
  const paragraphs = [
    `# Live check of ${provider}: ${report.passed ? "passed" : "failed"}`,
    `Creel ${report.creel} ran the fleet ${report.fleet} on ${plan} in ${region}, and ended at ${report.at}.${api}`,
    "## Steps",
    markdownTable(
      ["Step", "Outcome", "Time", "Error"],
      steps.map((step) => [step.name, step.outcome, timeOf(step), step.error?.message ?? ""]),
    ),
    "## Assumptions",
    tally(assumptions),
    markdownTable(
      ["Id", "Assumption", "Verdict", "Observed"],
      assumptions.map((judged) => [judged.id, judged.claim, judged.verdict, observation(judged)]),
    ),
    "## Clean-up",
    cleanUp.verified ? "The account's lists show nothing of the fleet." : left.map(literal).join("\n\n"),
  ];
  return `${paragraphs.join("\n\n")}\n`;
}

function markdownTable(head: string[], rows: string[][]): string {
  return [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.map(literal).join(" | ")} |`).join("\n");
}

/** A provider's words must not end a table's cell, or become a link or a tag. */
const literal = (text: string) => text.replace(/\s+/g, " ").replace(/[\\|<]|\](?=\()/g, "\\$&");

const timeOf = ({ outcome, durationMs }: Pick<StepResult, "outcome" | "durationMs">) =>
  outcome === "not run" ? "" : duration(durationMs);

function observation({ verdict, observed, eitherWay }: Judged): string {
  return verdict === "did not hold" && eitherWay ? `${observed} Creel is tested with this behaviour too.` : observed;
}

function tally(verdicts: Judged[]): string {
  const total = (wanted: Judged["verdict"]) => verdicts.filter(({ verdict }) => verdict === wanted).length;
  return (
    `Of ${count(verdicts.length, "assumption")}, ${total("held")} held and ${total("did not hold")} did not. ` +
    `The run did not exercise ${total("not exercised")}.`
  );
}
