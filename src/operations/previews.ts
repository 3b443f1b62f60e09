import { LONGEST_NAME, NAME, possibleInstances, toName } from "../config/names.ts";
import type { FleetConfig, Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { execute } from "../engine/execute.ts";
import type { Release } from "../host/release.ts";
import type { Observation } from "../model/observation.ts";
import { type Preview, previewsAmong } from "../model/previews.ts";
import { selectInstance, selectPool, unknown } from "../model/select.ts";
import { placement } from "../plan/placement.ts";
import { previewRemoval } from "../plan/previews.ts";
import { BY_HAND, type Consent, type Step } from "../plan/step.ts";
import { need } from "../providers/capabilities.ts";
import { buildReleases } from "../release/pools.ts";
import type { Backup } from "../store/vault.ts";
import { HOUR } from "../support/clock.ts";
import { usageError } from "../support/errors.ts";
import { byNumbers, duration, list, timestamp } from "../support/words.ts";
import { listBackups } from "./backups.ts";

export interface PreviewOptions {
  pool?: string | undefined;
  /** The instance whose newest backup it starts from. */
  from?: string | undefined;
  /** What its name ends in. A preview that has this name is replaced. */
  name?: string | undefined;
  ttl?: number | undefined;
}

export async function listPreviews({ provider, signal }: Operation): Promise<Preview[]> {
  return previewsAmong(await provider.servers(signal));
}

/** Makes a preview of the working tree's release. */
export async function createPreview(op: Operation, consent: Consent, options: PreviewOptions = {}): Promise<Preview[]> {
  need(op.provider, "lifecycle");
  const name = previewName(op.config, options.name ?? op.id.slice(0, 4));
  const backup = options.from === undefined ? undefined : await newestBackup(op, options.from);
  const pool = poolFor(op.config, options.pool, backup?.instance);
  const { releases, warnings } = await buildReleases(op, [pool]);
  for (const warning of warnings) op.report("warning", name, warning);
  await startPreview(op, consent, { name, pool, backup, ttl: options.ttl ?? HOUR }, async () =>
    releases.get(pool.name),
  );
  return (await listPreviews(op)).filter((preview) => preview.name === name);
}

export async function startPreview(
  op: Operation,
  consent: Consent,
  { name: target, pool, backup, ttl }: { name: string; pool: Pool; backup: Backup | undefined; ttl: number },
  releaseOf: (found: Observation) => Promise<Release | undefined>,
): Promise<void> {
  const { plans, regions } = placement(pool, need(op.provider, "lifecycle").defaults);
  const like = backup?.instance ?? pool.instances[0] ?? `${pool.prefix}1`;
  await execute(op, consent, {
    // It changes no instance, so it holds none up. Their hosts are only asked for secrets and the release.
    scope: { pools: [pool.name], instances: [] },
    async edit(found) {
      const files = (await releaseOf(found)) ?? (await op.build(pool)).release;
      const { id, openclaw } = files.manifest;
      if (backup && byNumbers(openclaw, backup.openclaw) < 0) {
        const message = `Backup ${backup.id} is from OpenClaw ${backup.openclaw}, which ${openclaw} cannot read.`;
        throw usageError("backup_too_new", message, `Set openclaw.version to ${backup.openclaw} or later.`);
      }
      const memory = backup ? `, with the memory of ${like} as of ${timestamp(backup.createdAt)}` : "";
      const reason = `release ${id} for ${duration(ttl)}${memory} (${plans.join(" or ")} in ${regions.join(" or ")})`;
      const namesakes = previewsAmong(found.servers).filter(({ name }) => name === target);
      const tasks: Step[] = [
        ...namesakes.map((preview) => previewRemoval(preview, "a new preview takes its name")),
        { action: "preview", target, pool: pool.name, like, backup: backup?.id, ttl, plans, regions, reason },
      ];
      return { pools: new Map([[pool.name, { release: { id, files } }]]), tasks };
    },
  });
}

/** Gives the previews that were deleted. With `ifExists`, that may be none. */
export async function deletePreview(
  op: Operation,
  consent: Consent,
  word: string,
  { ifExists = false, reason = BY_HAND } = {},
): Promise<Preview[]> {
  const previews = await listPreviews(op);
  const chosen = previews.filter(({ name }) => name === word || name === `${prefixOf(op.config)}${word}`);
  if (chosen.length === 0 && !ifExists) {
    const names = previews.map(({ name }) => name);
    throw unknown("preview", word, names, "Make one with `creel preview create`.");
  }
  const tasks = chosen.map((preview) => previewRemoval(preview, reason));
  await execute(op, consent, { scope: { pools: [] }, recover: false, edit: () => ({ tasks }) });
  return chosen;
}

export function previewName(config: FleetConfig, short: string): string {
  const name = prefixOf(config) + short;
  const refusal = (problem: string, hint: string) => usageError("bad_preview_name", problem, hint);
  if (!NAME.test(short)) {
    const hint = `Use lower-case letters, digits and hyphens, such as ${toName(short) || "pr-12"}.`;
    throw refusal(`${JSON.stringify(short)} cannot name a preview.`, hint);
  }
  if (name.length > LONGEST_NAME)
    throw refusal(`${name} is longer than the ${LONGEST_NAME} characters of a host name.`, "Give a shorter --name.");
  if (config.pools.some((pool) => possibleInstances(pool).includes(name)))
    throw refusal(`${name} is the name of an instance.`, "Give another --name.");
  return name;
}

function prefixOf({ name }: FleetConfig): string {
  return `${name}-preview-`;
}

async function newestBackup(op: Operation, word: string): Promise<Backup> {
  const newest = (await listBackups(op, word)).at(-1);
  if (newest) return newest;
  const declared = op.config.pools.flatMap(({ instances }) => instances.map((name) => ({ name, server: undefined })));
  const { name } = selectInstance(declared, word);
  throw usageError("no_backup", `${name} has no backup.`, `Run \`creel backup create --server ${name}\` first.`);
}

/** The pool that an instance's name belongs to, also when the instance is gone. */
function poolOf({ pools }: FleetConfig, instance: string): Pool | undefined {
  const fitting = pools.filter(({ prefix }) => instance.startsWith(prefix));
  return fitting.find((pool) => possibleInstances(pool).includes(instance)) ?? fitting[0];
}

function poolFor(config: FleetConfig, named: string | undefined, source: string | undefined): Pool {
  const chosen = named === undefined ? undefined : selectPool(config, named);
  const [only, ...others] = source === undefined ? (chosen ? [chosen] : config.pools) : [poolOf(config, source)];
  if (only && others.length === 0 && (chosen ?? only) === only) return only;
  if (source !== undefined) {
    const message = `${source} is not in ${chosen ? `pool ${chosen.name}` : "a pool that fleet.yaml declares"}.`;
    throw usageError("unknown_pool", message, chosen ? "Leave out --pool." : "Declare its pool again.");
  }
  const names = list(config.pools.map(({ name }) => name));
  throw usageError("usage", `The fleet has the pools ${names}.`, "Name one with --pool, or an instance with --from.");
}
