import type { Check } from "../config/types.ts";
import { lockedHost, type Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Host } from "../host/host.ts";
import type { Manifest } from "../host/release.ts";
import { describeFaults } from "../model/faults.ts";
import type { Instance } from "../model/instance.ts";
import { type ChannelStatus, type LoadedSkills, SMOKE_CONVERSATION } from "../openclaw/gateway.ts";
import { PLUGIN_ID } from "../plugin/protocol.ts";
import type { CheckResult } from "../release/evidence.ts";
import { poll, SECOND, withTimeout } from "../support/clock.ts";
import { hasCode, messageOf } from "../support/errors.ts";
import { redact } from "../support/secret.ts";
import { list } from "../support/words.ts";
import { awaitChannels, type ChannelExpectation, judgeChannel } from "./channel-checks.ts";
import { isKeptFromModel } from "./limits.ts";

export const READY = "ready";
const PLUGINS = "plugins";

/** OpenClaw lets a change settle for a quarter of a second before it reads its skills again. */
export const SKILLS_SETTLE_IN = 0.3 * SECOND;
/** A busy one takes longer. */
const REFRESH_PAUSES = [0.15, 0.15, 0.3, 0.6, 1, 2, 4, 8, 14].map((seconds) => seconds * SECOND);

/** A gateway listens a few seconds before it is ready. Only for that time is it asked this often. */
const NEARLY_READY_PAUSE = SECOND / 10;

export interface Expectations {
  release: string | undefined;
  /** Whether its plugins must have loaded. */
  plugins: boolean;
  /** Skills that must be loaded from that release. */
  skills: readonly string[];
  /** Those of them that must also be eligible. */
  eligible: readonly string[];
  checks: readonly Exclude<Check, { skill: string } | { channel: string }>[];
  channels: readonly ChannelExpectation[];
}

export const ONLY_READY: Expectations = {
  release: undefined,
  plugins: false,
  skills: [],
  eligible: [],
  checks: [],
  channels: [],
};

/** It expects no channel: a chat service's outage must never keep a release that once passed from starting again. */
export function expectationsOf({ id, format, skills, smoke, npmPlugins, files }: Manifest): Expectations {
  const isUsersPlugin = (path: string) => path.startsWith("plugins/") && !path.startsWith(`plugins/${PLUGIN_ID}/`);
  return {
    release: id,
    // A release of format 1 passed without this check, and must still be able to start.
    plugins: format > 1 && (npmPlugins.length > 0 || Object.keys(files).some(isUsersPlugin)),
    skills: skills.map(({ name }) => name),
    eligible: smoke.flatMap((check) => ("skill" in check ? [check.skill] : [])),
    checks: smoke.flatMap((check) => ("skill" in check || "channel" in check ? [] : [check])),
    channels: [],
  };
}

export function checkName(check: Check): string {
  if ("skill" in check) return `skill: ${check.skill}`;
  if ("prompt" in check) return `prompt: ${check.prompt}${check.expect === undefined ? "" : ` → ${check.expect}`}`;
  if ("channel" in check) return `channel: ${check.channel}`;
  return "http" in check ? `http: ${check.http}` : `run: ${check.run}`;
}

export function failed(results: readonly CheckResult[]): CheckResult[] {
  return results.filter(({ outcome }) => outcome === "failed");
}

/** What is left to expect when the named checks are not worth running. */
export function without({ plugins, skills, checks, ...rest }: Expectations, names: readonly string[]): Expectations {
  return {
    plugins: plugins && !names.includes(PLUGINS),
    skills: skills.filter((skill) => !names.includes(checkName({ skill }))),
    ...rest,
    checks: checks.filter((check) => !names.includes(checkName(check))),
  };
}

export function describeFailure(instance: string, { check, detail }: CheckResult): string {
  return `${instance} failed smoke test "${check}": ${detail?.replace(/\.$/, "")}.`;
}

export function warnOfUnusable(op: Operation, instance: string, results: readonly CheckResult[]): void {
  for (const { check, outcome, detail } of results) {
    if (outcome === "warned") op.report("warning", instance, `The agent cannot use "${check}": ${detail}.`);
  }
}

/** `smokeTest` for a gateway that is believed to run. It is asked for its skills and its readiness in one round trip. */
export async function smokeTestRunning(
  op: Operation,
  instance: Instance,
  expectations: Expectations,
  readyWithin?: number,
): Promise<CheckResult[]> {
  if (expectations.skills.length === 0) return smokeTest(op, instance, expectations, readyWithin);
  const { gateway } = await lockedHost(op, instance);
  const ended = new AbortController();
  const scope = { clock: op.clock, signal: AbortSignal.any([op.signal, ended.signal]) };
  const asked = withTimeout(scope, instance.pool.deploy.checkTimeout, (signal) => gateway.skills(signal));
  return smokeTest(
    op,
    instance,
    expectations,
    readyWithin,
    asked.catch(() => undefined),
  ).finally(() => ended.abort());
}

/** Runs the checks, readiness first. A host that cannot be reached throws: that says nothing about the release. */
export async function smokeTest(
  op: Operation,
  instance: Instance,
  expectations: Expectations,
  readyWithin = instance.pool.deploy.startTimeout,
  skillsAskedAhead?: Promise<LoadedSkills | undefined>,
): Promise<CheckResult[]> {
  const host = await lockedHost(op, instance);
  const attempt = async (check: string, probe: () => Promise<Verdict>): Promise<CheckResult> => {
    const started = op.clock.now();
    const { outcome, detail } = await probe().catch((error: unknown) => {
      if (op.signal.aborted || hasCode(error, "host_unreachable")) throw error;
      return hasCode(error, "model_paused") ? PAUSED : fail(messageOf(error));
    });
    return { check, outcome, ...(detail && { detail: redact(detail) }), ms: op.clock.now() - started };
  };
  const time = <T>(test: string, work: () => Promise<T>) => timed(op, instance.name, `test ${test}`, work);
  const bounded = <T>(work: (signal: AbortSignal) => Promise<T>) =>
    withTimeout(op, instance.pool.deploy.checkTimeout, work);

  op.report("step", instance.name, "waiting for OpenClaw");
  const results = [await attempt(READY, () => time(READY, () => awaitReady(op, host, readyWithin)))];
  if (failed(results).length > 0) return results;

  op.report("step", instance.name, "smoke testing");
  if (expectations.plugins) {
    results.push(await attempt(PLUGINS, () => time(PLUGINS, () => bounded((signal) => checkPlugins(host, signal)))));
  }
  let statuses: Promise<LoadedSkills> | undefined;
  for (const skill of expectations.skills) {
    statuses ??= time("skills", async () =>
      awaitSkills(op, expectations, await skillsAskedAhead, () => bounded((signal) => host.gateway.skills(signal))),
    );
    const judged = statuses.then((loaded) => judgeSkill(loaded, skill, expectations));
    results.push(await attempt(checkName({ skill }), () => judged));
  }
  for (const check of expectations.checks) {
    const run = async () =>
      "prompt" in check && (await isKeptFromModel(op, instance))
        ? PAUSED
        : bounded((signal) => probe(host, check, op.id, signal));
    results.push(await attempt(checkName(check), () => time(checkName(check), run)));
  }
  let channels: Promise<ChannelStatus[]> | undefined;
  for (const expected of expectations.channels) {
    channels ??= time("channels", () =>
      awaitChannels(op, host.gateway, expectations.channels, instance.pool.deploy.checkTimeout),
    );
    const judged = channels.then((seen) => judgeChannel(expected, seen));
    results.push(await attempt(checkName(expected), () => judged));
  }
  return results;
}

type Verdict = Pick<CheckResult, "outcome" | "detail">;
const PASS: Verdict = { outcome: "passed" };
const PAUSED: Verdict = { outcome: "warned", detail: "it is paused at its model budget, so this test was skipped" };
const fail = (detail: string): Verdict => ({ outcome: "failed", detail });

async function awaitReady({ clock, signal }: Operation, host: Host, timeout: number): Promise<Verdict> {
  const { gateway, service } = host;
  const since = clock.now();
  let reason = "";
  const verdict = await poll({ clock, signal, every: SECOND / 2, timeout }, async () => {
    let readiness = await gateway.readiness(signal);
    while (!readiness.ready && readiness.starting && clock.now() < since + timeout) {
      await clock.sleep(NEARLY_READY_PAUSE, signal);
      readiness = await gateway.readiness(signal);
    }
    if (readiness.ready) return PASS;
    reason = readiness.reason;
    return (await service.status(signal)) !== "running" && fail("OpenClaw is not running");
  });
  if (verdict === PASS) return PASS;
  // The log cannot tell of a disk that is full, or of a log file that is not the gateway's to write.
  const faults = await host.faults(signal).catch(() => void signal.throwIfAborted());
  const causes = (faults ? describeFaults(faults, since) : []).map(
    ({ problem, cure }) => `The host ${problem}. ${cure}`,
  );
  return fail([verdict?.detail ?? reason, causes.join(" ")].filter(Boolean).join(". "));
}

async function checkPlugins({ gateway }: Host, signal: AbortSignal): Promise<Verdict> {
  const failures = await gateway.pluginFailures(signal);
  return failures.length === 0
    ? PASS
    : fail(failures.map(({ id, problem }) => `${id} did not load: ${problem}`).join("; "));
}

/** Until the gateway has read its skills again, it answers for the old release, and a broken skill would pass on that. */
async function awaitSkills(
  { clock, signal }: Operation,
  { release }: Expectations,
  first: LoadedSkills | undefined,
  ask: () => Promise<LoadedSkills>,
): Promise<LoadedSkills> {
  let loaded = first ?? (await ask());
  for (const pause of REFRESH_PAUSES) {
    if (loaded.release === release) break;
    await clock.sleep(pause, signal);
    loaded = await ask();
  }
  return loaded;
}

function judgeSkill({ release, skills }: LoadedSkills, name: string, expectations: Expectations): Verdict {
  if (release !== expectations.release) {
    return fail(`OpenClaw has not read the skills of release ${expectations.release}`);
  }
  const skill = skills.find((status) => status.name === name);
  if (!skill) return fail("OpenClaw did not load it");
  // An agent may save its own version of a skill, and that is no fault of the release.
  if (!skill.fromRelease) return { outcome: "warned", detail: `another skill of that name hides it (${skill.source})` };
  if (skill.eligible) return PASS;
  const detail = skill.missing.length > 0 ? `it needs ${list(skill.missing)}` : "OpenClaw says that it is not eligible";
  return { outcome: expectations.eligible.includes(name) ? "failed" : "warned", detail };
}

async function probe(
  host: Host,
  check: Expectations["checks"][number],
  id: string,
  signal: AbortSignal,
): Promise<Verdict> {
  if ("prompt" in check) {
    const reply = await host.gateway.chat(
      { message: check.prompt, conversation: `${SMOKE_CONVERSATION}-${id}` },
      signal,
    );
    const expected = reply.toLowerCase().includes(check.expect?.toLowerCase() ?? "");
    return expected ? PASS : fail(`the reply was "${excerpt(reply)}"`);
  }
  if ("http" in check) {
    const { status, body } = await host.gateway.get(check.http, signal);
    if (status >= 200 && status < 300) return PASS;
    // /readyz also fails for a dead channel, and channels have checks and rules of their own.
    if (/^\/readyz?$/.test(check.http) && (await host.gateway.readiness(signal)).ready) return PASS;
    return fail(`it answered ${status} ${excerpt(body)}`.trim());
  }
  const { exitCode, output } = await host.run(check.run, signal);
  return exitCode === 0 ? PASS : fail(`it exited with ${exitCode}${output.trim() && `: ${excerpt(output)}`}`);
}

function excerpt(text: string): string {
  // Masked before it is cut, or half a secret would get through.
  const line = redact(text).trim().replace(/\s+/g, " ");
  return line.length > 200 ? `${line.slice(0, 200)}…` : line;
}
