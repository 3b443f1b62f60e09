// The checks that need an instance's host: OpenClaw's own audit, and Creel's look at the release.

import { z } from "zod";
import { commandFailed, openclaw, runChecked } from "../assistant/command-line.ts";
import { type Operation, under } from "../context/operation.ts";
import { describeDamage } from "../host/damage.ts";
import { type InstanceState, isRunning, isSleeping, type Running } from "../model/instance.ts";
import { quote } from "../openclaw/wire/link.ts";
import { MINUTE, withTimeout } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { type Found, SEVERITIES } from "./finding.ts";

const AUDIT_TIMEOUT = 5 * MINUTE;
const AUDIT_FAILED = "creel.audit_failed";

const line = z.string().transform(quote);
const reportSchema = z.object({
  findings: z.array(
    z.object({
      checkId: line,
      severity: z.enum(SEVERITIES),
      title: line,
      detail: line.default(""),
      remediation: line.nullish(),
    }),
  ),
});

/** An audit that should have run and did not is critical, so that no failure passes for a clean result. */
export async function hostFindings(op: Operation, instance: InstanceState): Promise<Found[]> {
  if (instance.phase === "unreachable") return [failed(instance.error)];
  if (isSleeping(instance)) return [notAudited("asleep", "wake")];
  if (!isRunning(instance) || !instance.host.current) return [notAudited(instance.phase, "up")];
  op.report("step", instance.name, "running OpenClaw's audit");
  const found = await withTimeout(op, AUDIT_TIMEOUT, (signal) => openclawAudit(under(op, signal), instance)).catch(
    (error: unknown) => {
      op.signal.throwIfAborted();
      return [failed(error)];
    },
  );
  op.report("done", instance.name, found.some(({ id }) => id === AUDIT_FAILED) ? "could not be audited" : "is audited");
  return [...found, ...editedRelease(instance)];
}

/** OpenClaw exits 0 whatever it finds. */
async function openclawAudit(op: Operation, instance: Running): Promise<Found[]> {
  const host = await op.connections.open(instance, op.signal);
  const command = openclaw("security", "audit", "--json");
  const printed = await runChecked(op, { instance, host }, { doing: "run OpenClaw's audit", command });
  // A plugin or a login script may print lines of its own first.
  const report = reportSchema.safeParse(parseJson(printed.slice(Math.max(0, printed.search(/^\{/m))))).data;
  if (!report) throw commandFailed("OpenClaw's audit printed no report that Creel knows.", printed);
  return report.findings.map(({ checkId: id, remediation, ...rest }) => ({
    id,
    ...rest,
    remediation: remediation ?? null,
  }));
}

function failed(error: unknown): Found {
  return {
    id: AUDIT_FAILED,
    severity: "critical",
    title: "OpenClaw's audit could not be run",
    detail: quote(messageOf(error)),
    remediation: "Fix what `creel doctor` reports, and audit again.",
  };
}

/** `command` is the one that makes it run. */
export function notAudited(state: string, command: string): Found {
  return {
    id: "creel.not_audited",
    severity: "info",
    title: "Only its config in the repository was checked",
    detail: `It is ${state}, and an audit starts nothing.`,
    remediation: `Run \`creel ${command}\`, and audit again.`,
  };
}

function* editedRelease({ host: { current } }: Running): Generator<Found> {
  if (!current || current.intact) return;
  yield {
    id: "creel.release_edited",
    severity: "warn",
    title: "Its release is not what was deployed",
    detail: `Release ${current.manifest.id} ${describeDamage(current)}.`,
    remediation: "Find out who changed it. `creel up` puts it back.",
  };
}
