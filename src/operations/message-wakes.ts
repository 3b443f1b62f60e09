import { isPerInstance } from "../config/layers.ts";
import type { Pool } from "../config/types.ts";
import type { Operation } from "../context/operation.ts";
import { isSleeping } from "../model/instance.ts";
import { membersOf, type Observation } from "../model/observation.ts";
import { channelName } from "../openclaw/channels.ts";
import { type ChannelWake, channelWakes } from "../plan/message-wakes.ts";
import { list } from "../support/words.ts";

export interface MessageWake extends ChannelWake {
  pool: string;
  /** Those of the pool that this is true of. */
  instances: string[];
}

/** For each channel of each pool that sleeps, whether a message wakes it. */
export async function messageWakes(op: Operation, observation: Observation): Promise<MessageWake[]> {
  const found = new Map<string, MessageWake>();
  for (const pool of op.config.pools) {
    const members = membersOf(observation, pool.name);
    if (!pool.idle && !pool.autoscale && !members.some(isSleeping)) continue;
    const wakesOf = async (name: string) => channelWakes(pool, await op.openclawConfig(pool, name));
    let shared: ChannelWake[] | undefined;
    for (const name of new Set([...pool.instances, ...members.filter(isSleeping).map((each) => each.name)])) {
      shared = shared && !pool.openclaw.config.some(isPerInstance) ? shared : await wakesOf(name);
      for (const wake of shared) {
        const key = JSON.stringify([pool.name, wake]);
        const entry = found.get(key) ?? { pool: pool.name, instances: [], ...wake };
        entry.instances.push(name);
        found.set(key, entry);
      }
    }
  }
  return [...found.values()];
}

export function describeWake({ channel, account, instances, wakes, reason, secrets }: MessageWake): string {
  const subject = `A message on ${channelName({ id: channel, account })}`;
  return wakes
    ? `${subject} wakes ${list(instances, 3)} ${reason}. The controller needs ${list(secrets)}.`
    : `${subject} does not wake ${list(instances, 3)}, because ${reason}.`;
}

export function wakeWarnings(wakes: readonly MessageWake[]): string[] {
  return wakes.filter((each) => !each.wakes).map(describeWake);
}

/** Warns of each secret that a controller on this machine would lack. It runs a secret's command only if asked to. */
export async function unreadableSecrets(
  op: Operation,
  wakes: readonly MessageWake[],
  { commands }: { commands: boolean },
): Promise<string[]> {
  const warnings = new Set<string>();
  const only = (pool: Pool, names: readonly string[]): Pool => {
    const wanted = Object.entries(pool.secrets).filter(([name]) => names.includes(name));
    return { ...pool, secrets: Object.fromEntries(wanted.filter(([, source]) => commands || !("command" in source))) };
  };
  for (const pool of op.config.pools) {
    for (const { instances, secrets } of wakes.filter((each) => each.pool === pool.name)) {
      for (const instance of instances) {
        for (const { name, reason } of (await op.secrets.resolve(only(pool, secrets), instance)).missing) {
          warnings.add(
            `A controller here cannot watch Telegram for a sleeping instance: it needs ${name}, and ${reason}.`,
          );
        }
      }
    }
  }
  return [...warnings];
}
