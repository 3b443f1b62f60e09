import type { LeftOut } from "../host/host.ts";
import type { FleetStatus } from "../observe/status.ts";
import { channelName } from "../openclaw/channels.ts";
import type { ChannelStatus } from "../openclaw/gateway.ts";
import type { Applied } from "../operations/up.ts";
import type { Proposal } from "../plan/step.ts";
import { type Cost, money } from "../policy/budget.ts";
import { duration, list } from "../support/words.ts";
import { listing, type Paint, printable, table } from "./style.ts";

export function showProposal({ changes, warnings = [], cost }: Proposal, paint: Paint): string[] {
  const rows = changes.map(({ action, target, reason }) => {
    const [style, sign] = /^(create|preview)/.test(action)
      ? (["green", "+"] as const)
      : /^(remove|delete)/.test(action)
        ? (["red", "-"] as const)
        : (["yellow", "~"] as const);
    return [paint(style, `${sign} ${action}`), target, printable(reason)];
  });
  const priced = cost && cost.now.monthly + cost.after.monthly > 0;
  const from =
    cost && cost.now.monthly !== cost.after.monthly ? `${money(cost.now.monthly, cost.now.currency)} → ` : "";
  return [
    ...table(rows),
    ...(priced ? [`Monthly cost: ${from}${showCost(cost.after)}`] : []),
    ...showWarnings(warnings, paint),
  ];
}

export function showWarnings(warnings: readonly string[], paint: Paint): string[] {
  return warnings.map((warning) => `${paint("yellow", "!")} ${printable(warning)}`);
}

export function showLeftOut(subject: string, leftOut: readonly LeftOut[] = []): string[] {
  if (leftOut.length === 0) return [];
  return [`${subject} leaves out:`, ...leftOut.map(({ what, why }) => printable(`  ${what} (${why})`))];
}

function showCost({ monthly, currency, unpriced }: Cost): string {
  return `${money(monthly, currency)}${unpriced.length > 0 ? `, without ${list(unpriced)} (no price is known)` : ""}`;
}

export function showStatus({ instances, loadBalancers, cost }: FleetStatus, paint: Paint): string[] {
  const noted = instances.some(({ note, wakeAt }) => note ?? wakeAt);
  const withChannels = instances.some(({ channels }) => channels.length > 0);
  const rows = instances.map(({ name, pool, state, healthy, degraded, channels, release, server, note, wakeAt }) => [
    name,
    pool,
    state,
    degraded
      ? paint("yellow", "degraded")
      : healthy
        ? paint("green", "yes")
        : state === "asleep"
          ? "-"
          : paint("red", "no"),
    ...(withChannels ? [showChannels(channels, paint)] : []),
    release ?? "-",
    server ? `${server.plan} ${server.region}`.trim() : "-",
    ...(noted ? [printable([note?.split("\n")[0], wakeAt && `wakes at ${wakeAt}`].filter(Boolean).join("; "))] : []),
  ]);
  const head = [
    "instance",
    "pool",
    "state",
    "healthy",
    ...(withChannels ? ["channels"] : []),
    "release",
    "server",
    ...(noted ? ["note"] : []),
  ];
  const budget = cost.budget === null ? "" : `; the budget is ${money(cost.budget, cost.currency)}`;
  return [
    ...listing(paint, head, rows, "The fleet has no instances."),
    ...loadBalancers.flatMap(({ pool, name, url }) =>
      url ? [`Load balancer ${name} serves pool ${pool} at ${url}`] : [],
    ),
    ...(cost.monthly > 0 ? [`Monthly cost: ${showCost(cost)}${budget}`] : []),
  ];
}

const CHANNEL_COLOURS = { connected: "green", connecting: "yellow", unlinked: "yellow", down: "red" } as const;

function showChannels(channels: readonly ChannelStatus[], paint: Paint): string {
  const show = (channel: ChannelStatus) =>
    `${channelName(channel)} ${paint(CHANNEL_COLOURS[channel.state], channel.state)}`;
  return channels.map(show).join(", ") || "-";
}

export function showRollout({ changes, rollout }: Applied, unchanged: string): string[] {
  if (!rollout) return [changes.length === 0 ? unchanged : "Done."];
  return [
    `${rollout.message.replace(/\.$/, "")} (${duration(rollout.durationMs)}).${rollout.report ? ` Report: ${rollout.report}` : ""}`,
  ];
}
