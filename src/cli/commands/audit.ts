import type { Command } from "commander";
import { audit, criticalError } from "../../audit/audit.ts";
import { type AuditFinding, grouped, SEVERITIES } from "../../audit/finding.ts";
import { list } from "../../support/words.ts";
import type { Cli } from "../cli.ts";
import { withFleet } from "../session.ts";
import { type Paint, printable } from "../style.ts";

const COLOURS = { critical: "red", warn: "yellow", info: "dim" } as const;

export function define(command: Command, cli: Cli): void {
  command
    .description(
      "Run OpenClaw's security audit on each instance, and Creel's own checks. Exit 1 on a critical finding.",
    )
    .argument("[instance]", "only this instance")
    .action(async (instance: string | undefined) => {
      const { findings } = await withFleet(cli, "audit", (op) => audit(op, { instance }));
      const failure = criticalError(findings);
      const error = failure && { code: failure.code, message: failure.message, hint: failure.hint };
      cli.print({ findings, error }, (paint) => showFindings(findings, paint));
      if (failure) cli.exitCode = failure.exitCode;
    });
}

function showFindings(findings: readonly AuditFinding[], paint: Paint): string[] {
  const lines = grouped(findings).flatMap(({ finding: { severity, id, title, detail, remediation }, instances }) => [
    `${paint(COLOURS[severity], severity)} ${printable(title)} ${paint("dim", `(${printable(id)})`)}`,
    ...[instances.length > 0 && `On ${list(instances)}.`, detail, remediation].flatMap((text) =>
      text ? `  ${printable(text)}` : [],
    ),
    "",
  ]);
  const counts = SEVERITIES.map(
    (severity) => `${findings.filter((each) => each.severity === severity).length} ${severity}`,
  );
  return [...lines, `${counts.join(", ")}.`];
}
