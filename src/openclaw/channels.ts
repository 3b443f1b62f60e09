// How a channel's state is told to people.

import type { ChannelStatus } from "./gateway.ts";

/** "telegram", or "telegram/sales" for a named account. */
export function channelName({ id, account }: Pick<ChannelStatus, "id" | "account">): string {
  return account === "default" ? id : `${id}/${account}`;
}

/** A clause such as "telegram is down: Unauthorized". */
export function describeChannel(channel: ChannelStatus): string {
  return `${channelName(channel)} is ${channel.state}${channel.detail ? `: ${channel.detail}` : ""}`;
}

/** Whether people who write there get no answer until somebody acts. */
export function isDead({ state }: ChannelStatus): boolean {
  return state === "down" || state === "unlinked";
}

/** What to do about a dead channel. */
export function cureFor(instance: string, { id, state }: ChannelStatus): string {
  return state === "unlinked"
    ? `Run \`creel channel login ${instance} ${id}\`.`
    : `See \`creel logs ${instance}\`. If its token was revoked, set a new one and run \`creel secrets rotate\`.`;
}
