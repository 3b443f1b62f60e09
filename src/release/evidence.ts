export const SUMMARY_FORMAT = 1;

export interface CheckResult {
  check: string;
  /** `warned` is a skill that the agent's own hides, a skill or channel that is unusable where nothing requires it, or a prompt that a pause skips. */
  outcome: "passed" | "warned" | "failed";
  detail?: string;
  ms: number;
}

export interface StepEvidence {
  /** A part has its step's name in front: "switch > stop gateway". */
  step: string;
  /** Counted from the rollout's start. */
  startMs: number;
  ms: number;
}

/** What a restore took away from an instance, and where it is now. */
export interface SetAside {
  /** The span of data that the instance no longer has. */
  from: string;
  to: string;
  /** A forensic snapshot's id, or a folder on the host. */
  keptIn: { snapshot: string } | { folder: string };
}

export interface InstanceEvidence {
  name: string;
  pool: string;
  from: string;
  to: string;
  /** `restored` needed its snapshot to recover. `stranded` did not recover, and `problem` says why. */
  outcome: "untouched" | "deployed" | "rolled-back" | "restored" | "stranded";
  restarted: boolean;
  bytesSent: number;
  /** Ids of snapshots, or of the backups that were taken in their place. */
  snapshots: { before?: string; after?: string };
  checks: { before: CheckResult[]; after: CheckResult[]; rollback: CheckResult[] };
  timings: Partial<Record<"snapshot" | "upload" | "switch" | "rollback", number>>;
  steps: StepEvidence[];
  setAside?: SetAside;
  problem?: string;
  /** The last lines of a gateway that failed. */
  log?: string[];
}

/** `summary.json`. Scripts read it, so fields are only ever added. */
export interface RolloutSummary {
  format: number;
  id: string;
  fleet: string;
  actor: string;
  startedAt: string;
  durationMs: number;
  outcome: "deployed" | "rolled-back" | "rollback-incomplete";
  /** Whose fault a failure was. */
  cause?: "release" | "environment" | "interrupted";
  message: string;
  instances: InstanceEvidence[];
  /** Where the Markdown report is. Not in the file itself. */
  report?: string;
}

export function describeSetAside(instance: string, { from, to, keptIn }: SetAside): string {
  const place = "snapshot" in keptIn ? `forensic snapshot ${keptIn.snapshot}` : `${keptIn.folder} on the host`;
  return `What ${instance} stored between ${from} and ${to} is now only in ${place}.`;
}
