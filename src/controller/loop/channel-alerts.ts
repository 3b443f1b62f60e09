import { type InstanceState, isRunning } from "../../model/instance.ts";
import { channelName, cureFor, describeChannel, isDead } from "../../openclaw/channels.ts";
import type { ChannelStatus } from "../../openclaw/gateway.ts";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { duration } from "../../support/words.ts";
import type { Alert, View } from "../controller.ts";

/** Long enough for a second look, so that one failed probe wakes nobody. */
const DEAD_FOR = 45 * SECOND;
const CONNECTING_FOR = 2 * MINUTE;

/** By channel name: since when it has not been connected, and whether people were told. */
type Outages = Map<string, { since: number; told: boolean }>;

/** Decides when people hear that a channel is dead, and that it works again. */
export class ChannelAlerts {
  /** By instance. */
  #outages = new Map<string, Outages>();

  /** Takes each view in turn. An outage's alert is given at every one, under the same key. */
  review({ at, observation }: Pick<View, "at" | "observation">): Alert[] {
    const alerts: Alert[] = [];
    const next = new Map<string, Outages>();
    for (const instance of observation.instances) {
      const outages = advance(instance, this.#outages.get(instance.name) ?? new Map(), at, alerts);
      if (outages.size > 0) next.set(instance.name, outages);
    }
    this.#outages = next;
    return alerts;
  }
}

function advance(instance: InstanceState, before: Outages, now: number, alerts: Alert[]): Outages {
  const channels = isRunning(instance) && !instance.host.record.pending ? instance.channels : undefined;
  // Nothing is known of a gateway that sleeps, is down or is being changed, but a recovery is still owed to people.
  if (!channels) return new Map([...before].filter(([, { told }]) => told));

  const outages: Outages = new Map();
  for (const channel of channels) {
    const name = channelName(channel);
    const { since, told } = before.get(name) ?? { since: now, told: false };
    // With the time in the key, a second outage within the hour is not taken for a repeat of the first.
    const key = `channel:${instance.name}:${name}:${since}`;
    if (channel.state === "connected") {
      const text = `${instance.name}: ${name} is connected again, after ${duration(now - since)}.`;
      if (told) alerts.push({ key: `${key}:back`, level: "info", text });
      continue;
    }
    const due = now - since >= (isDead(channel) ? DEAD_FOR : CONNECTING_FOR);
    if (due) alerts.push({ key, ...alarm(instance.name, channel) });
    outages.set(name, { since, told: told || due });
  }
  return outages;
}

function alarm(instance: string, channel: ChannelStatus): Omit<Alert, "key"> {
  const level = channel.state === "down" ? "error" : "warning";
  return { level, text: `${instance}: ${describeChannel(channel)}. ${cureFor(instance, channel)}` };
}
