// Which channels a change is held to, and how they are judged. docs/health.md gives the rules.

import { lockedHost, type Operation } from "../context/operation.ts";
import type { Manifest, Release } from "../host/release.ts";
import { forInstance } from "../launcher/layout.ts";
import type { Instance } from "../model/instance.ts";
import { accountsUsing, enabledChannels } from "../openclaw/channel-config.ts";
import { describeChannel } from "../openclaw/channels.ts";
import type { ChannelStatus, Gateway } from "../openclaw/gateway.ts";
import { poll, SECOND, withTimeout } from "../support/clock.ts";
import { hasCode } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";

/** Longer than the 30 seconds after which OpenClaw tries a failed connection again. */
const DOWN_FOR_GOOD_AFTER = 45 * SECOND;
/** How long a channel that nothing depends on may keep a change waiting while it connects. */
const SETTLES_WITHIN = 15 * SECOND;

/** A channel to look at. Where nothing is required of it, its trouble is only a warning. */
export interface ChannelExpectation {
  channel: string;
  /** The accounts that must connect. */
  accounts: readonly string[];
  /** Whether every other account must connect too, unless it waits for a person to log in. */
  whole: boolean;
}

export interface ChannelVerdict {
  outcome: "passed" | "warned" | "failed";
  detail?: string;
}

type Account = Pick<ChannelStatus, "id" | "account">;

function isRequired({ accounts, whole }: ChannelExpectation): boolean {
  return whole || accounts.length > 0;
}

/** The channels that a release's own smoke tests name. */
function testedChannels({ smoke }: Manifest): string[] {
  return smoke.flatMap((check) => ("channel" in check ? [check.channel] : []));
}

/** For an instance's first release: only its smoke tests require anything. */
export async function channelsOfFirst(instance: Instance, release: Release): Promise<ChannelExpectation[]> {
  const tested = testedChannels(release.manifest);
  const channels = new Set([...enabledChannels(await configOf(instance, release)), ...tested]);
  return [...channels].map((channel) => ({ channel, accounts: [], whole: tested.includes(channel) }));
}

/**
 * For a change of release: what is connected now must be so afterwards, unless the release switches it off, and a
 * smoke test that the release adds must pass. Without a restart a release cannot touch a channel, so only tests count.
 */
export async function channelsOfSwitch(
  op: Operation,
  instance: Instance,
  { from, to, restart }: { from: Manifest | undefined; to: Release; restart: boolean },
): Promise<{ before: ChannelExpectation[]; after: ChannelExpectation[]; statuses: ChannelStatus[] }> {
  const tested = testedChannels(to.manifest);
  const channels = new Set([...(restart ? enabledChannels(await configOf(instance, to)) : []), ...tested]);
  if (channels.size === 0) return { before: [], after: [], statuses: [] };
  const statuses = await channelsNow(op, instance);
  const after = [...channels].map((channel) => {
    const own = statuses?.filter(({ id }) => id === channel) ?? [];
    const wasDown = own.some(({ state }) => state !== "connected");
    const excused = statuses === undefined || (wasDown && from !== undefined && testedChannels(from).includes(channel));
    return { channel, accounts: connectedIn(own).map(nameOf), whole: tested.includes(channel) && !excused };
  });
  return { before: requiring(connectedIn(statuses ?? [])), after, statuses: statuses ?? [] };
}

/**
 * For a rotation: what is connected now must be so afterwards. So must an account that signs in with a changed secret,
 * whatever its state now, since its old token may have been revoked already.
 */
export async function channelsOfRotation(
  op: Operation,
  instance: Instance,
  { id }: Manifest,
  changed: readonly string[],
): Promise<{ before: ChannelExpectation[]; after: ChannelExpectation[] }> {
  const statuses = await channelsNow(op, instance);
  const connected = connectedIn(statuses ?? []);
  if (connected.length === statuses?.length) return { before: requiring(connected), after: requiring(connected) };

  const { releases } = await lockedHost(op, instance);
  const using = await releases.download(id, op.signal).then(
    async (release) => accountsUsing(await configOf(instance, release), changed),
    (error: unknown) => {
      // A release that was edited on the host cannot be read, and any account might then use the secret.
      if (hasCode(error, "release_missing")) return statuses ?? [];
      throw error;
    },
  );
  const waitsForLogin = (one: Account) =>
    statuses?.some(({ id, account, state }) => id === one.id && account === one.account && state === "unlinked");
  return {
    before: requiring(connected),
    after: requiring([...connected, ...using.filter((one) => !waitsForLogin(one))]),
  };
}

/** Waits for the channels to connect, for no longer than `timeout`. Gives the last states seen. */
export async function awaitChannels(
  { clock, signal }: Operation,
  gateway: Gateway,
  expected: readonly ChannelExpectation[],
  timeout: number,
): Promise<ChannelStatus[]> {
  const started = clock.now();
  let statuses: ChannelStatus[] = [];
  await poll({ clock, signal, every: SECOND, timeout }, async () => {
    statuses = await withTimeout({ clock, signal }, timeout, (signal) => gateway.channels(signal));
    const waited = clock.now() - started;
    const required = expected.flatMap((expectation) => requiredOf(expectation, statuses));
    const lost = ({ state, final }: ChannelStatus) =>
      state !== "connected" && state !== "connecting" && (final || waited >= DOWN_FOR_GOOD_AFTER);
    if (required.some(lost)) return true;
    const settled = waited >= SETTLES_WITHIN || !statuses.some(({ state }) => state === "connecting");
    return settled && required.every(({ state }) => state === "connected");
  });
  return statuses;
}

export function judgeChannel(expectation: ChannelExpectation, statuses: readonly ChannelStatus[]): ChannelVerdict {
  const own = statuses.filter(({ id }) => id === expectation.channel);
  if (own.length === 0) {
    const detail = `OpenClaw does not run it (it needs channels.${expectation.channel} in the config, and its plugin)`;
    return { outcome: isRequired(expectation) ? "failed" : "warned", detail };
  }
  const isOut = ({ state }: ChannelStatus) => state !== "connected";
  const broken = requiredOf(expectation, own).find(isOut);
  const trouble = broken ?? own.find(isOut);
  return trouble ? { outcome: broken ? "failed" : "warned", detail: describeChannel(trouble) } : { outcome: "passed" };
}

function requiredOf(expectation: ChannelExpectation, statuses: readonly ChannelStatus[]): ChannelStatus[] {
  const { channel, accounts, whole } = expectation;
  const own = statuses.filter(({ id }) => id === channel);
  // When none of the required accounts is left, the release has renamed them, and the new ones take their place.
  const all = whole || (isRequired(expectation) && !own.some(({ account }) => accounts.includes(account)));
  return own.filter(({ account, state }) => accounts.includes(account) || (all && state !== "unlinked"));
}

/** Undefined when the gateway cannot say, as when it is stopped. */
async function channelsNow(op: Operation, instance: Instance): Promise<ChannelStatus[] | undefined> {
  const { gateway } = await lockedHost(op, instance);
  return awaitChannels(op, gateway, [], instance.pool.deploy.checkTimeout).catch((error: unknown) => {
    if (op.signal.aborted || hasCode(error, "host_unreachable")) throw error;
    return undefined;
  });
}

function requiring(accounts: readonly Account[]): ChannelExpectation[] {
  return [...Map.groupBy(accounts, ({ id }) => id)].map(([channel, own]) => ({
    channel,
    accounts: own.map(nameOf),
    whole: false,
  }));
}

const nameOf = ({ account }: Account) => account;
const connectedIn = (statuses: readonly ChannelStatus[]) => statuses.filter(({ state }) => state === "connected");

export async function configOf({ name }: { name: string }, release: Release): Promise<unknown> {
  const { config = "openclaw.json" } = forInstance(release.manifest, name);
  return parseJson((await release.read(config)).toString());
}
