import type { Logger } from "pino";
import { openWorld, type Source } from "../context/open-world.ts";
import type { ProgressEvent } from "../context/operation.ts";
import { undiciTransport } from "../providers/http/transport.ts";
import { openStore } from "../store/open.ts";
import { SECOND } from "../support/clock.ts";
import { serveAgents } from "./agents/serve.ts";
import { openFrontDoors } from "./front-door/front-doors.ts";
import { serveHttp } from "./http/server.ts";
import { runControlLoop } from "./loop/control-loop.ts";
import { followFiles } from "./reload.ts";
import { Runtime } from "./runtime.ts";

export interface ServeOptions {
  load(): Promise<Source>;
  actor: string;
  dryRun: boolean;
  log: Logger;
  signal: AbortSignal;
}

/** Runs the controller until the signal aborts and all that it began has ended. */
export async function serve({ load, actor, dryRun, log, signal }: ServeOptions): Promise<void> {
  const source = await load();
  const { name: fleet, stateDir, controller } = source.config;
  await using store = await openStore({ fleet, stateDir, databaseUrl: source.env.CREEL_DATABASE_URL });
  const onProgress = ({ text }: ProgressEvent) => log.warn(text);
  const open = (next: Source) => openWorld(next, { signal, onProgress }, store);
  const world = await open(source);
  let opened: AsyncDisposable = world;
  await using stack = new AsyncDisposableStack();
  stack.defer(() => opened[Symbol.asyncDispose]());

  const transport = undiciTransport({ timeout: 10 * SECOND });
  const runtime = stack.use(new Runtime(world, { actor, dryRun, log, signal, transport }));
  stack.use(await serveHttp(runtime));
  // A dry run stands beside a real controller, whose requests and agents it must not take.
  if (!dryRun) {
    stack.use(await openFrontDoors(runtime));
    stack.use(serveAgents(runtime));
  }
  log.info({ fleet, dryRun, listen: controller.listen }, `Serving ${fleet}.`);

  [opened] = await Promise.all([followFiles(runtime, { load, open, opened }), runControlLoop(runtime)]);
  log.info("Shutting down.");
}
