// The API's replies, as far as the page reads them.

export interface Measured {
  turnsPerMinute: number | null;
  responseTimeMs: number | null;
  errorRate: number | null;
}

export interface Point extends Measured {
  at: string;
  awake: number;
  ready: number;
}

export interface Channel {
  id: string;
  account: string;
  state: "connected" | "connecting" | "unlinked" | "down";
}

export interface Instance extends Measured {
  name: string;
  pool: string;
  state: string;
  healthy: boolean;
  degraded: boolean;
  channels: Channel[];
  release: string | null;
  wakeAt: string | null;
  pausedUntil: string | null;
  note: string | null;
  diskUsedPercent: number | null;
}

export interface Pool {
  name: string;
  autoscale: { min: number; max: number } | null;
  load: Point | null;
}

export interface Rollout {
  id: string;
  pool: string;
  /** Null for instances that never had a release. The same as `to` in a restart or a rotation. */
  from: string | null;
  to: string;
  startedAt: string;
  /** Instances that are being changed now, or were when their Creel was killed. */
  changing: string[];
  /** How many of the pool's awake instances have passed their smoke tests on `to`. */
  done: number;
  total: number;
}

export interface Overview {
  fleet: string;
  provider: string;
  observedAt: string;
  leads: boolean;
  dryRun: boolean;
  outage: { since: string; message: string } | null;
  cost: { currency: string; monthly: number; budget: number | null; unpriced: string[] };
  pools: Pool[];
  instances: Instance[];
  rollouts: Rollout[];
  caller: { name: string; scope: string };
}

export interface Series {
  pool: string;
  points: Point[];
}

export interface Spender {
  name: string;
  tokens: number | null;
  cost: number | null;
  paused: boolean;
  today: { cost: number | null; limit: number | null };
  month: Spender["today"];
  unpriced: string[];
}

export interface Usage {
  timezone: string;
  from: string;
  to: string;
  cost: number;
  unpriced: string[];
  days: { day: string; tokens: number; cost: number }[];
  instances: Spender[];
}

export interface Entry {
  id: number;
  at: string;
  actor: string;
  action: string;
  target: string;
  reason: string;
  outcome: string;
  detail: string | null;
}

export interface HistoryPage {
  entries: Entry[];
}

export interface Logs {
  instance: string;
  lines: string[];
}

export interface Task {
  id: string;
  summary: string;
  state: string;
  caller: string;
  reason: string;
  createdAt: string;
  expiresAt?: string | undefined;
  endedAt?: string | undefined;
  result?: { message: string } | undefined;
}

export interface TaskList {
  tasks: Task[];
}

export interface Rehearsal {
  changes: { release?: string }[];
}
