import { z } from "zod";
import { MINUTE, SECOND } from "../../support/clock.ts";
import { duration } from "../../support/words.ts";
import type { ChannelStatus } from "../gateway.ts";
import { quote } from "./link.ts";
import type { Call } from "./rpc.ts";

const PROBE_TIMEOUT = 8 * SECOND;
/** A long poll ends every 30 seconds, so a working one is never this quiet. */
const QUIET_AFTER = 45 * SECOND;
const POLL_STALLED_AFTER = 90 * SECOND;
/** As long as OpenClaw itself gives a channel to connect. */
const CONNECTS_WITHIN = 2 * MINUTE;

/** Each channel's plugin fills these in itself, so a value of another type counts as not given. */
const loose = <T>(schema: z.ZodType<T>) => schema.optional().catch(undefined);

const accountSchema = z.object({
  accountId: z.string(),
  enabled: loose(z.boolean()),
  configured: loose(z.boolean()),
  linked: loose(z.boolean()),
  running: loose(z.boolean()),
  connected: loose(z.boolean()),
  lifecycle: loose(z.string()),
  healthState: loose(z.string()),
  mode: loose(z.string()),
  lastError: loose(z.string()),
  lastStartAt: loose(z.number()),
  lastTransportActivityAt: loose(z.number()),
  lastDisconnect: loose(z.object({ at: z.number() })),
  probe: loose(z.object({ ok: z.boolean(), error: loose(z.string()) })),
});
type Account = z.infer<typeof accountSchema>;

/** `ts` is the time by the host's clock, like every other time here. */
const statusSchema = z.object({ ts: z.number(), channelAccounts: z.record(z.string(), z.array(accountSchema)) });
type Status = z.infer<typeof statusSchema>;

/** The values of `healthState` with which OpenClaw, or a channel's plugin, says that messages do not arrive. */
const BROKEN: Record<string, string> = {
  "terminal-disconnect": "the service ended its session",
  blocked: "OpenClaw has given up on it",
  "ingress-unavailable": "OpenClaw cannot store the messages that arrive",
  "stale-socket": "its connection has gone silent",
  stuck: "it is stuck",
  conflict: "another session has taken its place",
};

export async function probeChannels(call: Call): Promise<ChannelStatus[]> {
  return statesIn(await call("channels.status", { probe: true, timeoutMs: PROBE_TIMEOUT }, statusSchema));
}

export async function pollChannels(call: Call): Promise<ChannelStatus[]> {
  const status = await call("channels.status", {}, statusSchema);
  const unproven = ({ account }: Entry) =>
    judge(account, status.ts).state === "connected" && status.ts - (account.lastTransportActivityAt ?? 0) > QUIET_AFTER;
  return enabledIn(status).some(unproven) ? probeChannels(call) : statesIn(status);
}

type Entry = { id: string; account: Account };

function enabledIn({ channelAccounts }: Status): Entry[] {
  return Object.entries(channelAccounts).flatMap(([id, accounts]) =>
    accounts.filter(({ enabled }) => enabled !== false).map((account) => ({ id, account })),
  );
}

function statesIn(status: Status): ChannelStatus[] {
  return enabledIn(status).map(({ id, account }) => ({
    id: quote(id),
    account: quote(account.accountId),
    ...judge(account, status.ts),
  }));
}

/** `connected` alone is not believed: Telegram's stays true for as long as its polls fail on the network. */
function judge(account: Account, now: number): Omit<ChannelStatus, "id" | "account"> {
  const { lifecycle, healthState = "", probe, lastStartAt = 0, lastTransportActivityAt = now } = account;
  const down = (otherwise: string, told = account.lastError) =>
    ({ state: "down", detail: quote(told || otherwise).replace(/\.$/, "") }) as const;

  if (account.linked === false || healthState === "logged-out") return { state: "unlinked" };
  if (account.configured === false) return { ...down("it has no credentials"), final: true };
  if (lifecycle === "blocked") return { ...down("OpenClaw has given up on it"), final: true };
  if (probe?.ok === false) return down("its service does not answer", probe.error);
  if (Object.hasOwn(BROKEN, healthState)) return down(BROKEN[healthState] ?? "");

  // A channel that has its messages pushed to it may never say whether it is connected.
  const starting = lifecycle === "starting" || lifecycle === "recovering";
  if (account.running && (account.connected ?? !starting)) {
    const silence = now - lastTransportActivityAt;
    const stalled = account.mode === "polling" && silence > POLL_STALLED_AFTER;
    return stalled ? down(`no poll has succeeded for ${duration(silence)}`, "") : { state: "connected" };
  }
  const since = Math.max(lastStartAt, account.lastDisconnect?.at ?? 0);
  if ((account.running || starting) && !account.lastError && now - since < CONNECTS_WITHIN) {
    return { state: "connecting" };
  }
  return down(account.running ? "it does not connect" : "it is not running");
}
