import type { Signals } from "../plugin/protocol.ts";
import type { Count, UsageReport } from "../plugin/spend.ts";
import type { Secret } from "../support/secret.ts";
import type { Call } from "./wire/rpc.ts";

export { type Signals, SMOKE_CONVERSATION } from "../plugin/protocol.ts";

export const GATEWAY_PORT = 18789;

/** The name under which the gateway's own token rests among an instance's secrets. */
export const GATEWAY_TOKEN = "OPENCLAW_GATEWAY_TOKEN";

/** A `silent` gateway took the connection and then said nothing for 20 seconds. A `starting` one is nearly ready. */
export type Readiness = { ready: true } | { ready: false; reason: string; silent?: true; starting?: true };

export interface SkillStatus {
  name: string;
  /** False when a bundled or workspace skill of the same name is the one that loaded. */
  fromRelease: boolean;
  /** Where the loaded copy lives, for a person to read. */
  source: string;
  eligible: boolean;
  /** What it lacks, each to follow "it needs": "the program `jq`, which is not installed". */
  missing: string[];
}

export interface LoadedSkills {
  /** The release that was current when the gateway last read its skills. It lags a switch by a moment. */
  release: string | undefined;
  skills: SkillStatus[];
}

/** `unlinked` waits for a person to log in. */
export const CHANNEL_STATES = ["connected", "connecting", "unlinked", "down"] as const;

/** One account of a chat channel. Accounts that the config switches off have none. */
export interface ChannelStatus {
  id: string;
  account: string;
  state: (typeof CHANNEL_STATES)[number];
  /** Why it is down, in one line. */
  detail?: string;
  /** Set when it is down and OpenClaw will not try again, as with a refused token. */
  final?: true;
}

export interface DayRange {
  from: string;
  to: string;
  timezone: string;
}

/** The counter of what OpenClaw finds in its transcripts, which overlaps with all of the plugin's counters. */
export const TRANSCRIPTS = "transcripts";

export interface HttpReply {
  status: number;
  contentType: string;
  body: string;
}

/** `expiresAt` is by the host's clock. Each blocker is a phrase such as "1 active chat run(s)". */
export type Suspension = { ready: true; lease: string; expiresAt: number } | { ready: false; blockers: string[] };

/** A running OpenClaw gateway. Failures are `CreelError`s that name the instance. */
export interface Gateway {
  /** Says nothing of channels. A gateway that is not listening is not ready. Throws only when the host cannot be reached. */
  readiness(signal: AbortSignal): Promise<Readiness>;
  /** Starts to sign in, so that a question about skills, channels or plugins in the next seconds takes one round trip. */
  signInAhead(signal: AbortSignal): void;
  skills(signal: AbortSignal): Promise<LoadedSkills>;
  /** Has the gateway probe each chat service, which takes up to 8 seconds when one does not answer. */
  channels(signal: AbortSignal): Promise<ChannelStatus[]>;
  /** Like `channels`, for asking again and again: it probes only when a connection has shown no life for 45 seconds. */
  pollChannels(signal: AbortSignal): Promise<ChannelStatus[]>;
  /** The release's plugins that did not load or register. */
  pluginFailures(signal: AbortSignal): Promise<{ id: string; problem: string }[]>;
  /** One agent turn. Gives the reply's text, and throws when the turn failed, however OpenClaw dresses that up, or was paused. */
  chat(turn: { message: string; conversation: string }, signal: AbortSignal): Promise<string>;
  /** An authenticated GET that asks for JSON, so that an unknown path is a 404 and not the Control UI. */
  get(path: string, signal: AbortSignal): Promise<HttpReply>;
  /** Zero only when no turn or job is running or queued. OpenClaw counts one turn several times over. */
  activeWork(signal: AbortSignal): Promise<number>;
  /** Makes the gateway read its secrets file again. It still knows only the token it had before. */
  reloadSecrets(tokenInUse: Secret, signal: AbortSignal): Promise<void>;
  accepts(token: Secret, signal: AbortSignal): Promise<boolean>;
  /** Undefined when the gateway runs without Creel's plugin. */
  signals(signal: AbortSignal): Promise<Signals | undefined>;
  /** What Creel's plugin has counted. Undefined without the plugin, or with one from before it counted. */
  usage(signal: AbortSignal): Promise<UsageReport | undefined>;
  /** OpenClaw's own count of its transcripts, which lags by up to two minutes. It is not `complete` while it counts. */
  transcriptUsage(range: DayRange, signal: AbortSignal): Promise<{ counts: Count[]; complete: boolean }>;
  /** When the agent's own next cron job is due, if it has one. OpenClaw's upkeep jobs are left out. */
  nextJobAt(signal: AbortSignal): Promise<number | undefined>;
  /**
   * If the gateway is idle, makes it refuse new work for two minutes. The same `requestId` renews the lease.
   * Until it ends, chat fails and other calls throw `gateway_unavailable`, so read `nextJobAt` first.
   */
  suspend(requestId: string, signal: AbortSignal): Promise<Suspension>;
  /** Harmless when the lease has already ended. */
  resume(lease: string, signal: AbortSignal): Promise<void>;
  /** Signs in, and lets `work` call any of OpenClaw's methods. */
  rpc<T>(signal: AbortSignal, work: (call: Call) => Promise<T>): Promise<T>;
}
