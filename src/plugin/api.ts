import type { IncomingMessage, ServerResponse } from "node:http";

// The part of OpenClaw's plugin API that this plugin uses. It is written out so that the plugin needs no dependency.

export interface RunContext {
  runId?: string;
  sessionKey?: string;
  trigger?: string;
  jobId?: string;
}

export interface LifecycleEvent {
  runId: string;
  sessionKey?: string;
  isHeartbeat?: boolean;
  data: { phase?: string; startedAt?: number; endedAt?: number; aborted?: boolean };
}

interface Cron {
  list(filter: { includeDisabled: boolean }): Promise<{ id: string; declarationKey?: string }[]>;
}

export interface Conversation {
  channelId?: string | undefined;
  accountId?: string | undefined;
  conversationId?: string | undefined;
  sessionKey?: string | undefined;
}

interface TranscriptMessage {
  role: string;
  provider?: string;
  model?: string;
  timestamp?: number;
  stopReason?: string;
  usage?: Partial<Record<"input" | "output" | "cacheRead" | "cacheWrite" | "totalTokens", number>> & {
    cost?: { total?: number };
  };
}

interface Outbound {
  sendText?(message: { cfg: unknown; to: string; accountId: string | undefined; text: string }): Promise<unknown>;
}

interface Hooks {
  before_dispatch(event: { content: string }, context: Conversation): { handled: true; text?: string } | undefined;
  before_agent_reply(event: unknown, context: RunContext): { handled: true; reply?: { text: string } } | undefined;
  before_message_write(event: { message: TranscriptMessage }, context: RunContext): void;
  model_call_started(event: { runId: string; sessionId?: string; sessionKey?: string }): void;
  agent_end(event: unknown, context: RunContext): void;
  before_model_resolve(event: unknown, context: RunContext): void;
  before_agent_run(
    event: unknown,
    context: RunContext,
  ): { outcome: "block"; reason: string; message: string } | undefined;
  model_call_ended(event: { runId: string; outcome: "completed" | "error" }): void;
  cron_changed(event: { action: string }, context: { getCron?(): Cron | undefined }): Promise<void>;
}

export interface ToolContext {
  sessionKey?: string;
  senderIsOwner?: boolean;
}

export interface Tool {
  name: string;
  label: string;
  description: string;
  /** A JSON Schema, which OpenClaw shows to the model and does not enforce. */
  parameters: object;
  execute(
    callId: string,
    args: Record<string, unknown> | undefined,
    signal?: AbortSignal,
  ): Promise<{ content: { type: "text"; text: string }[]; details: unknown }>;
}

export interface ServiceContext {
  stateDir: string;
  logger: { warn(message: string): void };
}

export interface PluginApi {
  config: { secrets?: { providers?: { creel?: { path?: string } } } };
  pluginConfig?: { url?: string; token?: unknown };
  logger: ServiceContext["logger"];
  runtime: {
    config: { current(): unknown };
    channel: { outbound: { loadAdapter(channel: string): Promise<Outbound | undefined> } };
    system: {
      enqueueSystemEvent(text: string, options: { sessionKey: string; contextKey: string }): boolean;
      requestHeartbeat(wake: {
        source: "notifications-event";
        intent: "immediate";
        reason: "wake";
        sessionKey: string;
        heartbeat: { target: "last" };
      }): void;
    };
  };
  registerTool(factory: (context: ToolContext) => Tool[] | null, options: { names: string[] }): void;
  registerCommand(command: {
    name: string;
    description: string;
    requiredScopes: string[];
    handler(): Promise<{ text: string }>;
  }): void;
  registerService(service: { id: string; start(context: ServiceContext): void; stop(): Promise<void> }): void;
  on<Name extends keyof Hooks>(name: Name, handler: Hooks[Name], options?: { priority: number }): void;
  agent: {
    events: {
      registerAgentEventSubscription(listener: {
        id: string;
        streams: ["lifecycle"];
        handle(event: LifecycleEvent): void;
      }): void;
    };
  };
  registerHttpRoute(route: {
    path: string;
    auth: "gateway";
    handler(request: IncomingMessage, response: ServerResponse): void;
  }): void;
}
