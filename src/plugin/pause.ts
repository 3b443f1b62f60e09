import { setTimeout as sleep } from "node:timers/promises";
import type { Conversation, PluginApi } from "./api.ts";
import type { Ledger } from "./ledger.ts";
import { PAUSE_NOTICE } from "./spend.ts";

/** No hook can end a turn that is under way. OpenClaw resolves this name for its plugins. */
const HARNESS_SDK = "openclaw/plugin-sdk/agent-harness";
const harness = (): Promise<{
  abortAgentHarnessRun(sessionId: string): boolean;
  resolveActiveEmbeddedRunSessionId(sessionKey: string): string | undefined;
}> => import(HARNESS_SDK);
/** Chat commands that call no model. */
const FREE_COMMAND = /^\/(fleet|status|stop|help|approve|whoami)(@\w+)?(\s|$)/;
const ENDS_WITHIN = 10_000;
const MOST_CONVERSATIONS = 10_000;

export interface Pause {
  ledger: Ledger;
  /** The turns that have called a model and have not ended, by run id. */
  running: Map<string, { sessionId: string; sessionKey: string }>;
  /** Where each session's last message came from. */
  origins: Map<string, Conversation>;
  /** The conversations that have heard of this pause. */
  told: Set<string>;
}

/** Keeps a paused gateway from its model. */
export function registerPause(api: PluginApi, { ledger, running, origins, told }: Pause): void {
  function isPaused(): boolean {
    const { paused } = ledger.read();
    if (!paused) told.clear();
    return paused;
  }

  function isFirstToTell({ channelId, accountId, conversationId, sessionKey }: Conversation): boolean {
    const key = `${channelId} ${accountId} ${conversationId ?? sessionKey}`;
    return !told.has(key) && told.size < MOST_CONVERSATIONS && told.add(key).has(key);
  }

  async function endTurn(sessionId: string, sessionKey: string): Promise<void> {
    const { abortAgentHarnessRun, resolveActiveEmbeddedRunSessionId: activeIn } = await harness();
    if (!abortAgentHarnessRun(sessionId)) return;
    // OpenClaw tells the chat to try again, and the notice is to be the last word. The hooks that could hold that message
    // back would turn off streamed replies for good.
    for (const end = Date.now() + ENDS_WITHIN; Date.now() < end && activeIn(sessionKey); ) await sleep(100);
    const origin = origins.get(sessionKey);
    const adapter = origin?.channelId && (await api.runtime.channel.outbound.loadAdapter(origin.channelId));
    if (!adapter || !origin.conversationId || !adapter.sendText || !isFirstToTell(origin)) return;
    const { conversationId: to, accountId } = origin;
    await adapter.sendText({ cfg: api.runtime.config.current(), to, accountId, text: PAUSE_NOTICE });
  }

  function endTurns(): void {
    if (!isPaused()) return;
    for (const [runId, { sessionId, sessionKey }] of running) {
      running.delete(runId);
      endTurn(sessionId, sessionKey).catch((error) => api.logger.warn(`Creel could not end a paused turn: ${error}`));
    }
  }

  // A channel's message is met before OpenClaw has a model transcribe or describe what is attached to it.
  api.on("before_dispatch", ({ content }, origin) => {
    if (isPaused()) {
      if (FREE_COMMAND.test(content.trim())) return undefined;
      return isFirstToTell(origin) ? { handled: true, text: PAUSE_NOTICE } : { handled: true };
    }
    if (origins.size >= MOST_CONVERSATIONS) origins.clear();
    const { channelId, accountId, conversationId, sessionKey = "" } = origin;
    origins.set(sessionKey, { channelId, accountId, conversationId, sessionKey });
    return undefined;
  });
  // An HTTP request must get some reply. A cron job or a heartbeat is skipped in silence.
  api.on("before_agent_reply", (_, { trigger }) => {
    if (!isPaused()) return undefined;
    return trigger === "user" ? { handled: true, reply: { text: PAUSE_NOTICE } } : { handled: true };
  });
  // Retries, and the runs in which OpenClaw tidies its memory, pass only this hook.
  api.on("before_agent_run", () =>
    isPaused() ? { outcome: "block", reason: "model budget", message: PAUSE_NOTICE } : undefined,
  );

  api.on("model_call_started", ({ runId, sessionId, sessionKey = "" }) => {
    if (running.size >= MOST_CONVERSATIONS) running.clear();
    if (sessionId) running.set(runId, { sessionId, sessionKey });
    // Loading it takes as long as several calls of a fast loop.
    if (ledger.read().limits) harness().catch(() => {});
    endTurns();
  });
  // A final reply that reaches the limit is paid for, so it is delivered. A turn that goes on to its tools is ended.
  api.on("before_message_write", ({ message }) => void (message.stopReason === "toolUse" && endTurns()), {
    priority: -1,
  });
  api.on("agent_end", (_, { runId = "" }) => void running.delete(runId));
}
