import { printable } from "../../src/cli/style.ts";
import { need } from "../../src/providers/capabilities.ts";
import { SECOND } from "../../src/support/clock.ts";
import { messageOf } from "../../src/support/errors.ts";
import { count } from "../../src/support/words.ts";
import { NEVER, type Resource } from "./cloud.ts";
import { cleanUpCommand, type Options } from "./options.ts";
import type { Trial } from "./trial.ts";

export interface Cleaned {
  /** Whether the account's lists were read, and showed nothing of the fleet. */
  verified: boolean;
  left: Resource[];
  /** What went wrong in the last round. */
  problems: string[];
}

/** A provider may be busy with a resource, or still list one that is deleted. */
const ROUNDS = 5;
const PAUSE = 15 * SECOND;

/** Deletes all of the fleet, and then looks for what is left. It needs no SSH, and Ctrl-C does not stop it. */
export async function cleanUp(trial: Trial): Promise<Cleaned> {
  const { options, progress, cloud, clock } = trial;
  progress.clear();
  progress.show({ type: "step", target: options.fleet, text: "cleaning up, and looking for anything that is left" });
  await trial.orders.ended();
  for (let round = 1; ; round++) {
    const problems: string[] = [];
    const attempt: Attempt = (work) => work.catch((error: unknown) => void problems.push(messageOf(error)));
    await deleteAll(trial, attempt);
    const left = await attempt(cloud.leftovers());
    const verified = left?.length === 0 && problems.length === 0;
    if (verified || round === ROUNDS) {
      progress.clear();
      return { verified, left: left ?? [], problems: [...new Set(problems)] };
    }
    for (const resource of left ?? []) await resource.delete?.().catch(() => {});
    await clock.sleep(PAUSE);
  }
}

/** Notes a failure and goes on, so that one resource that resists does not keep the others billed. */
type Attempt = <T>(work: Promise<T>) => Promise<T | undefined>;

async function deleteAll({ world: { provider }, orders }: Trial, attempt: Attempt): Promise<void> {
  const [lifecycle, snapshots] = [need(provider, "lifecycle"), need(provider, "snapshots")];
  for (const server of distinct(orders.servers, await attempt(provider.servers(NEVER)))) {
    await attempt(lifecycle.delete(server, NEVER));
  }
  for (const snapshot of distinct(orders.snapshots, await attempt(snapshots.list(NEVER)))) {
    await attempt(snapshots.delete(snapshot, NEVER));
  }
  if (provider.shared) await attempt(provider.shared.prune(undefined, NEVER));
}

function distinct<T extends { id: string }>(bought: T[], listed: T[] = []): Iterable<T> {
  return new Map([...bought, ...listed].map((resource) => [resource.id, resource])).values();
}

export function showCleanUp({ verified, left, problems }: Cleaned, options: Options): string[] {
  const { fleet, provider } = options;
  if (verified) return [`Nothing of ${fleet} is left at ${provider}.`];
  return [
    left.length > 0
      ? `${provider} still has ${count(left.length, "resource")} of ${fleet}, which may be billed:`
      : `The check could not confirm that nothing of ${fleet} is left at ${provider}:`,
    ...[...left.map(({ kind, name }) => `${kind} ${name}`), ...problems].map((line) => `  ${printable(line)}`),
    "Delete what is left in the provider's console, or try again with:",
    `  ${cleanUpCommand(options)}`,
  ];
}
