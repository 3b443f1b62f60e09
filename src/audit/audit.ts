import PQueue from "p-queue";
import { layersOf } from "../config/layers.ts";
import { shortName } from "../config/names.ts";
import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import type { Listed } from "../model/instance.ts";
import { selectInstance, selectPools } from "../model/select.ts";
import { inspect, list } from "../observe/observe.ts";
import { loadOpenClawConfig } from "../openclaw/config.ts";
import { Findings } from "../openclaw/findings.ts";
import { CreelError } from "../support/errors.ts";
import { all } from "../support/settle.ts";
import { byNumbers, count, list as listOf } from "../support/words.ts";
import { channelFindings } from "./channel-checks.ts";
import { type AuditFinding, type Found, grouped, SEVERITIES } from "./finding.ts";
import { fleetFindings } from "./fleet-checks.ts";
import { hostFindings, notAudited } from "./host-checks.ts";

/** Each audit keeps a core busy for seconds, and a sandbox's servers share one machine. */
const AT_ONCE = 8;

/** Audits one instance, one pool or the whole fleet, and gives the gravest findings first. It changes and wakes nothing. */
export async function audit(
  op: Operation,
  only: { instance?: string | undefined; pool?: string | undefined } = {},
): Promise<{ findings: AuditFinding[] }> {
  const pools = selectPools(op.config, only.pool);
  const { instances } = await list(op, only.pool === undefined ? undefined : [only.pool]);
  const unbuilt = pools.flatMap(({ name: pool, instances: names }) =>
    names
      .filter((name) => !instances.some((listed) => listed.name === name))
      .map((name) => ({ name, pool, marks: undefined })),
  );
  const known: (Listed | (typeof unbuilt)[number])[] = [...instances, ...unbuilt];
  const chosen = only.instance === undefined ? known : [selectInstance(known, only.instance)];

  const configs = new Map<string, Promise<Found[]>>();
  const queue = new PQueue({ concurrency: AT_ONCE });
  const auditOne = async (listed: (typeof known)[number]): Promise<AuditFinding[]> => {
    const pool = pools.find(({ name }) => name === listed.pool);
    const declared = pool ? await configFindings(pool, listed.name, configs) : [];
    const onHost = listed.marks
      ? await queue.add(async () => hostFindings(op, await inspect(op, listed)))
      : [notAudited("not built yet", "up")];
    const further = declared.filter(({ id }) => !onHost.some((other) => other.id === id));
    return [...onHost, ...further].map((found) => ({ instance: listed.name, ...found }));
  };
  const ofFleet = (await fleetFindings(op)).map((found) => ({ instance: null, ...found }));
  const findings = [...ofFleet, ...(await all(chosen.map(auditOne))).flat()];
  const gravity = ({ severity }: AuditFinding) => SEVERITIES.indexOf(severity);
  return {
    findings: findings.sort((a, b) => gravity(a) - gravity(b) || byNumbers(a.instance ?? "", b.instance ?? "")),
  };
}

/** Instances that have the same config files share one entry of `cache`. */
function configFindings(pool: Pool, instance: string, cache: Map<string, Promise<Found[]>>): Promise<Found[]> {
  const files = layersOf(pool.openclaw.config, shortName(pool, instance)).map(({ path }) => path);
  const read = async () => {
    const problems = new Findings();
    const { config } = await loadOpenClawConfig(files, Object.keys(pool.secrets), problems);
    problems.assertNoProblems();
    return channelFindings(config);
  };
  const key = JSON.stringify([pool.name, files]);
  const found = cache.get(key) ?? read();
  cache.set(key, found);
  return found;
}

/** The error that names the critical findings, if there are any. */
export function criticalError(findings: readonly AuditFinding[]): CreelError | undefined {
  const critical = findings.filter(({ severity }) => severity === "critical");
  if (critical.length === 0) return undefined;
  const named = grouped(critical).map(({ finding, instances }) => `${finding.title} (${listOf(instances, 3)})`);
  return new CreelError("critical_findings", `${count(critical.length, "critical finding")}: ${listOf(named, 5)}.`, {
    hint: "`creel audit` says how to fix each.",
  });
}
