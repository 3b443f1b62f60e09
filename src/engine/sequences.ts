// The two sequences that every restart, deploy, rotation, sleep and removal is made of.

import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { timed } from "../context/timing.ts";
import type { Manifest } from "../host/release.ts";
import type { Instance, Placed } from "../model/instance.ts";
import type { CheckResult } from "../release/evidence.ts";
import { killGateway, startGateway, stopGateway, unhealthy, warmUp } from "../steps/service.ts";
import { type Expectations, expectationsOf, failed, smokeTest } from "../steps/smoke.ts";
import { drain, join, leave } from "../steps/traffic.ts";
import { MINUTE } from "../support/clock.ts";

/** For an instance whose pool, and its setting with it, is gone from fleet.yaml. */
const DRAIN_TIMEOUT = 5 * MINUTE;

/**
 * Leave the load balancer, let running turns finish, and stop the gateway. A frozen one is killed.
 * `settle` replaces the waiting.
 */
export async function takeOutOfService(
  op: Operation,
  instance: Placed & { pool?: Pool | undefined },
  balancer: string | undefined,
  settle = () => drain(op, instance, instance.pool?.deploy.drainTimeout ?? DRAIN_TIMEOUT),
): Promise<void> {
  await leave(op, instance, balancer);
  await ((await timed(op, instance.name, "drain", settle)) === "frozen" ? killGateway : stopGateway)(op, instance);
}

/** Start the gateway if it is down, smoke-test it, and join the load balancer if every test passed. */
export async function bringIntoService(
  op: Operation,
  instance: Instance,
  expectations: Expectations,
  balancer?: string | undefined,
): Promise<CheckResult[]> {
  await startGateway(op, instance);
  const results = await smokeTest(op, instance, expectations);
  if (failed(results).length > 0) return results;
  if (instance.pool.loadBalancer && !expectations.checks.some((check) => "prompt" in check)) await warmUp(op, instance);
  await join(op, instance, balancer);
  return results;
}

/** The same for a release that was verified before. It throws unless that release passes again. */
export async function returnToService(
  op: Operation,
  instance: Instance,
  manifest: Manifest,
  balancer?: string | undefined,
): Promise<void> {
  const [failure] = failed(await bringIntoService(op, instance, expectationsOf(manifest), balancer));
  if (failure) throw await unhealthy(op, instance, failure);
}
