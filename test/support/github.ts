import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, matchesGlob } from "node:path";
import { runInNewContext } from "node:vm";
import { parse } from "yaml";
import { attempt } from "./nspawn/run.ts";
import { tempDir } from "./temp.ts";

/** Whatever is not set is an empty string, as in GitHub's expressions. */
const orEmpty = (values) => new Proxy(values, { get: (target, name) => target[name] ?? "" });

/** The expressions that these files use are also JavaScript. */
const evaluate = (expression, context) => runInNewContext(expression, { always: () => true, ...context });
const fill = (text, context) => String(text).replace(/\$\{\{(.*?)\}\}/g, (_, inner) => evaluate(inner, context));
const fillAll = (values = {}, context = {}) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [name, fill(value, context)]));

/**
 * Runs a workflow's own shell steps in a checkout, for one event. Of GitHub's actions it notes only what they would
 * upload. Gives the jobs that ran, by name.
 */
export async function runWorkflow(
  checkout,
  file,
  { event, changed, branch = "main", fork = false, action = "opened", ...given },
) {
  const workflow = parse(readFileSync(join(checkout, file), "utf8"));
  if (!changed.some((path) => workflow.on[event].paths.some((pattern) => matchesGlob(path, pattern)))) return {};
  const pull_request = { head: { repo: { full_name: fork ? "stranger/agents" : "acme/agents" } } };
  const github = {
    event_name: event,
    ref_name: branch,
    repository: "acme/agents",
    event: { action, number: 7, repository: { default_branch: "main" }, pull_request },
  };
  const context = { github, secrets: orEmpty(given.secrets ?? {}), vars: orEmpty(given.vars ?? {}), env: {} };
  context.env = fillAll(workflow.env, context);

  const jobs = {};
  for (const [name, job] of Object.entries(workflow.jobs)) {
    if (!evaluate(job.if, context)) continue;
    const [step] = job.steps.filter(({ uses }) => uses.startsWith("./"));
    const action = parse(readFileSync(join(checkout, step.uses, "action.yml"), "utf8"));
    const env = { ...context.env, ...fillAll(step.env, context) };
    jobs[name] = await runAction(checkout, action, fillAll(step.with, context), env);
  }
  return jobs;
}

async function runAction(cwd, action, given, env) {
  const runner = tempDir({ summary: "" });
  mkdirSync(join(runner, "temp"));
  const files = { GITHUB_OUTPUT: join(runner, "output"), GITHUB_STEP_SUMMARY: join(runner, "summary") };
  const base = { PATH: process.env.PATH, HOME: runner, RUNNER_TEMP: join(runner, "temp"), CI: "true" };
  const npm = { npm_config_offline: "true", npm_config_update_notifier: "false" };
  const defaults = Object.entries(action.inputs).map(([name, input]) => [name, input.default]);
  const steps = Object.fromEntries(action.runs.steps.map(({ id }) => [id, { outputs: orEmpty({}) }]));
  const context = { inputs: { ...Object.fromEntries(defaults), ...given }, steps };
  const job = { code: 0, log: "", env, uploaded: undefined };

  for (const step of action.runs.steps) {
    if (step.if ? !evaluate(step.if, context) : job.code !== 0) continue;
    if (step.uses?.startsWith("actions/upload-artifact@")) job.uploaded = fill(step.with.path, context);
    if (!step.run) continue;
    if (step.run.includes("${{")) throw new Error(`The step "${step.name}" puts an expression into its script.`);
    writeFileSync(files.GITHUB_OUTPUT, "");
    const { exitCode, stdout, stderr } = await attempt(
      ["bash", "--noprofile", "--norc", "-eo", "pipefail", "-c", step.run],
      {
        cwd,
        env: { ...base, ...npm, ...files, ...env, ...fillAll(step.env, context) },
      },
    );
    for (const [, name, value] of readFileSync(files.GITHUB_OUTPUT, "utf8").matchAll(/^(\w+)=(.*)$/gm)) {
      steps[step.id].outputs[name] = value;
    }
    job.code = exitCode;
    job.log += stdout + stderr;
  }
  const outcome = fill(action.outputs.outcome.value, context);
  return { ...job, outcome, summary: readFileSync(files.GITHUB_STEP_SUMMARY, "utf8") };
}
