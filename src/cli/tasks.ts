import { loadFleet } from "../config/load.ts";
import { actorFrom } from "../context/open-world.ts";
import { type Task, viewTask } from "../controller/agents/task.ts";
import { Tasks } from "../controller/agents/tasks.ts";
import { openStore } from "../store/open.ts";
import { systemClock as clock } from "../support/clock.ts";
import type { Cli } from "./cli.ts";
import { listing, printable } from "./style.ts";

/** Whoever can open the store is an operator, so this takes no token and no provider credentials. */
export async function openTasks(cli: Cli) {
  const { config, env } = await loadFleet(cli.flags.file, cli.io.env);
  const store = await openStore({ fleet: config.name, stateDir: config.stateDir, databaseUrl: env.CREEL_DATABASE_URL });
  return {
    tasks: new Tasks({ store, clock }),
    actor: actorFrom(cli.io.env),
    [Symbol.asyncDispose]: () => store[Symbol.asyncDispose](),
  };
}

export function printTasks(cli: Cli, found: readonly Task[], empty: string): void {
  const tasks = found.map(viewTask);
  const rows = tasks.map(({ id, createdAt, caller, summary, state, reason }) =>
    [id, createdAt, caller, summary, state, reason].map(printable),
  );
  cli.print({ tasks }, (paint) => listing(paint, ["id", "asked", "who", "what", "state", "why"], rows, empty));
}
