import type { PluginApi, RunContext } from "./api.ts";
import { Meter } from "./meter.ts";
import { isSystemJob, SIGNALS_FORMAT, SIGNALS_PATH, SMOKE_CONVERSATION } from "./protocol.ts";

/** Besides heartbeats, these are the runs in which OpenClaw tidies its own memory and context. */
const UPKEEP = ["heartbeat", "memory", "overflow"];
const SMOKE_SESSION = new RegExp(`^agent:[^:]+:openai-user:${SMOKE_CONVERSATION}`);

export interface Tally {
  meter: Meter;
  systemJobs: string[];
}

export function newTally(now: () => number): Tally {
  return { meter: new Meter(now), systemJobs: [] };
}

/** What a paused gateway turns away is neither load nor an error. */
export function registerSignals(api: PluginApi, tally: Tally, isPaused = () => false): void {
  const { meter } = tally;

  function isActivity({ trigger = "", sessionKey = "", jobId }: RunContext): boolean {
    const job = jobId ?? /:cron:([^:]+)/.exec(sessionKey)?.[1] ?? "";
    return (
      !UPKEEP.includes(trigger) && !SMOKE_SESSION.test(sessionKey) && !tally.systemJobs.includes(job) && !isPaused()
    );
  }

  function attempt(_: unknown, context: RunContext): undefined {
    if (context.runId) meter.attempt(context.runId, isActivity(context));
  }

  // The first also fires when no model can be called at all. The second fires for every retry.
  api.on("before_model_resolve", attempt);
  api.on("before_agent_run", attempt);
  api.on("model_call_ended", ({ runId, outcome }) => meter.modelCall(runId, outcome === "error"));
  // The event's own copy of the job does not say who declared it.
  api.on("cron_changed", async ({ action }, { getCron }) => {
    const jobs = action === "started" && (await getCron?.()?.list({ includeDisabled: true }));
    if (jobs) tally.systemJobs = jobs.filter(isSystemJob).map(({ id }) => id);
  });

  // The `agent_end` hook will not do: it fires for each attempt, and calls a model's error a success.
  api.agent.events.registerAgentEventSubscription({
    id: "signals",
    streams: ["lifecycle"],
    handle({ runId, sessionKey, isHeartbeat, data: { phase, aborted, startedAt, endedAt } }) {
      if (phase !== "end" && phase !== "error") return;
      const outcome = phase === "end" ? "answered" : "failed";
      const tookMs = startedAt && endedAt ? endedAt - startedAt : undefined;
      meter.end(runId, !isHeartbeat && isActivity({ sessionKey }), aborted ? "cancelled" : outcome, tookMs);
    },
  });

  api.registerHttpRoute({
    path: SIGNALS_PATH,
    auth: "gateway",
    handler(_, response) {
      response.writeHead(200, { "content-type": "application/json", "cache-control": "no-store" });
      response.end(JSON.stringify({ format: SIGNALS_FORMAT, ...meter.read() }));
    },
  });
}
