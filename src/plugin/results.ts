import { readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { PluginApi, ServiceContext } from "./api.ts";
import { Failure, open, type Task } from "./controller.ts";
import { eventsOf } from "./events.ts";

const CURSOR_FORMAT = 1;
const RECONNECT_AFTER = 2000;
/** Many fleets never run a controller, and many gateways are told of one only later. */
const UNREMARKABLE = ["no_controller", "not_configured"];

/** Holds the controller's event stream, and wakes the agent with the result of each task that it asked for. */
export function registerResults(api: PluginApi): void {
  let running: { stop: AbortController; ended: Promise<void> } | undefined;
  api.registerService({
    id: "creel-results",
    start(context) {
      const stop = new AbortController();
      running = { stop, ended: follow(api, context, stop.signal) };
    },
    async stop() {
      running?.stop.abort();
      await running?.ended;
    },
  });
}

async function follow(api: PluginApi, { stateDir, logger }: ServiceContext, signal: AbortSignal): Promise<void> {
  const file = join(stateDir, "creel-events.json");
  let complaint = "";
  while (!signal.aborted) {
    try {
      const cursor = await readCursor(file);
      const stream = await open(api, "/events", { signal, headers: cursor ? { "last-event-id": cursor } : {} });
      complaint = "";
      for await (const { event, id, data } of eventsOf(stream)) {
        if (event === "task" && data) tell(api, JSON.parse(data));
        if (id) await writeCursor(file, id);
      }
    } catch (error) {
      const said = error instanceof Failure ? `${error.message} ${error.hint}` : String(error);
      const quiet =
        signal.aborted || said === complaint || (error instanceof Failure && UNREMARKABLE.includes(error.code));
      if (!quiet) logger.warn(`Creel's task results are held up: ${said}`);
      complaint = said;
    }
    await sleep(RECONNECT_AFTER, undefined, { signal, ref: false }).catch(() => {});
  }
}

function tell({ runtime: { system } }: PluginApi, task: Task): void {
  const { id, summary, state, endedAt, result, conversation: sessionKey } = task;
  if (!sessionKey) return;
  // A failure quotes logs, so the result is marked off as data.
  const text =
    `Your fleet task ${id} (${summary}) ended at ${endedAt}: ${state}. Result: ${JSON.stringify(result)} ` +
    "Tell the person who asked for it.";
  system.enqueueSystemEvent(text, { sessionKey, contextKey: `task:creel:${id}` });
  // This kind of wake runs a turn even where heartbeats are off or outside their hours.
  const wake = { source: "notifications-event", intent: "immediate", reason: "wake" } as const;
  system.requestHeartbeat({ ...wake, sessionKey, heartbeat: { target: "last" } });
}

async function readCursor(file: string): Promise<string | undefined> {
  const kept: { format?: number; cursor?: string } | undefined = await readFile(file, "utf8")
    .then(JSON.parse)
    .catch(() => undefined);
  if ((kept?.format ?? 0) > CURSOR_FORMAT) {
    throw new Failure("newer_format", `${file} is from a newer plugin.`, "Install that version, or delete the file.");
  }
  return kept?.cursor;
}

async function writeCursor(file: string, cursor: string): Promise<void> {
  await writeFile(`${file}.tmp`, JSON.stringify({ format: CURSOR_FORMAT, cursor }));
  await rename(`${file}.tmp`, file);
}
