/** Gravest first. These are OpenClaw's words. */
export const SEVERITIES = ["critical", "warn", "info"] as const;

export interface AuditFinding {
  /** Null for what concerns the whole fleet. */
  instance: string | null;
  id: string;
  severity: (typeof SEVERITIES)[number];
  title: string;
  detail: string;
  remediation: string | null;
}

/** A finding before it is put down to an instance. */
export type Found = Omit<AuditFinding, "instance">;

/** Findings that differ only in their instance, as a pool's mostly do. */
export function grouped(findings: readonly AuditFinding[]): { finding: Found; instances: string[] }[] {
  const groups = Map.groupBy(findings, ({ instance: _, ...found }) => JSON.stringify(found));
  return [...groups.values()].flatMap((alike) =>
    alike.slice(0, 1).map((finding) => ({ finding, instances: alike.flatMap(({ instance }) => instance ?? []) })),
  );
}
