import type { Secret } from "../support/secret.ts";

export const GATEWAY_PORT = 18789;

/** The name under which the gateway's own token rests among an instance's secrets. */
export const GATEWAY_TOKEN = "OPENCLAW_GATEWAY_TOKEN";

/** Conversations whose name starts with this are Creel's own checks, and never count as activity. */
export const SMOKE_CONVERSATION = "creel-smoke";

export type Readiness = { ready: true } | { ready: false; reason: string };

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

export interface HttpReply {
  status: number;
  contentType: string;
  body: string;
}

/** A running OpenClaw gateway. Failures are `CreelError`s that name the instance. */
export interface Gateway {
  /** A gateway that is not listening is simply not ready. Throws only when the host cannot be reached. */
  readiness(signal: AbortSignal): Promise<Readiness>;
  skills(signal: AbortSignal): Promise<SkillStatus[]>;
  /** One agent turn. Gives the reply's text, and throws when the turn failed, however OpenClaw dresses that up. */
  chat(turn: { message: string; conversation: string }, signal: AbortSignal): Promise<string>;
  /** An authenticated GET that asks for JSON, so that an unknown path is a 404 and not the Control UI. */
  get(path: string, signal: AbortSignal): Promise<HttpReply>;
  /** How many turns and jobs are running or queued. */
  activeWork(signal: AbortSignal): Promise<number>;
  /** Makes the gateway read its secrets file again. It still knows only the token it had before. */
  reloadSecrets(tokenInUse: Secret, signal: AbortSignal): Promise<void>;
  accepts(token: Secret, signal: AbortSignal): Promise<boolean>;
}
