import type { HostState } from "../host/host.ts";
import type { Manifest } from "../host/release.ts";
import { SMOKE_CONVERSATION } from "../openclaw/gateway.ts";
import { SECOND, withTimeout } from "../support/clock.ts";
import { CreelError } from "../support/errors.ts";
import { hostOf, type Operation } from "./operation.ts";
import { type CheckResult, describeFailure, type Expectations, expectationsOf, failed, smokeTest } from "./smoke.ts";
import type { Instance, Placed } from "./world.ts";

const WARM_UP_TIMEOUT = 45 * SECOND;
const LOG_LINES = 40;

/** Whether the gateway that runs now, if any, cannot serve this release as it is. */
export function needsRestart({ service, launched }: HostState, { runtime }: Pick<Manifest, "runtime">): boolean {
  return service !== "running" || launched?.runtime !== runtime;
}

/** Starts the gateway if it is down, and smoke-tests it. */
export async function startAndTest(
  op: Operation,
  instance: Instance,
  expectations: Expectations,
): Promise<CheckResult[]> {
  const { service, gateway } = await hostOf(op, instance);
  op.report("step", instance.name, "starting OpenClaw");
  await service.start(op.signal);
  const results = await smokeTest(op, instance, expectations);
  // A gateway's first turn takes ten times as long as its next. Behind a balancer, no customer should get that one.
  if (
    instance.pool.loadBalancer &&
    failed(results).length === 0 &&
    !expectations.checks.some((check) => "prompt" in check)
  ) {
    op.report("step", instance.name, "warming up");
    const turn = { message: "Reply with the word ready.", conversation: `${SMOKE_CONVERSATION}-${op.id}` };
    await withTimeout(op, WARM_UP_TIMEOUT, (signal) => gateway.chat(turn, signal)).catch(() =>
      op.signal.throwIfAborted(),
    );
  }
  return results;
}

/** Starts the gateway on a release that was verified before, and throws unless it passes again. */
export async function startVerified(op: Operation, instance: Instance, manifest: Manifest): Promise<void> {
  const [failure] = failed(await startAndTest(op, instance, expectationsOf(manifest)));
  if (failure) throw await unhealthy(op, instance, failure);
}

export async function unhealthy(op: Operation, instance: Placed, failure: CheckResult): Promise<CreelError> {
  const log = (await lastLogLines(op, instance)).slice(-8).map((line) => `  | ${line}`);
  return new CreelError("unhealthy", [describeFailure(instance.name, failure), ...log].join("\n"), {
    hint: `See \`creel logs ${instance.name}\`, mend the cause, and run \`creel up\`.`,
  });
}

/** Evidence for a failure, which must not hide that failure by failing too. */
export function lastLogLines(op: Operation, instance: Placed): Promise<string[]> {
  return op.connections
    .open(instance, op.signal)
    .then(({ service }) => service.tail(LOG_LINES, op.signal))
    .catch(() => []);
}

export function currentManifest({ name }: Placed, { current }: HostState): Manifest {
  if (current) return current.manifest;
  throw new CreelError("no_release", `${name} has no release.`, { hint: "Run `creel up`." });
}
