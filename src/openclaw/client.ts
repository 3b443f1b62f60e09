import { z } from "zod";
import { SIGNALS_PATH } from "../plugin/protocol.ts";
import { USAGE_PATH } from "../plugin/spend.ts";
import { type Clock, SECOND, systemClock } from "../support/clock.ts";
import { CreelError, hasCode } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";
import { unlessAborted } from "../support/settle.ts";
import type { Gateway } from "./gateway.ts";
import { defaultAgent, wantsAnAgent } from "./wire/agents.ts";
import { pollChannels, probeChannels } from "./wire/channels.ts";
import { replyText } from "./wire/chat.ts";
import { send } from "./wire/http.ts";
import { type Link, PATIENCE } from "./wire/link.ts";
import { pluginFailures } from "./wire/plugins.ts";
import { readiness } from "./wire/readiness.ts";
import { type Call, signInAhead, withKeptRpc, withRpc } from "./wire/rpc.ts";
import { readSignals } from "./wire/signals.ts";
import { listSkills } from "./wire/skills.ts";
import { nextJobAt, suspend } from "./wire/sleep.ts";
import { SpareStream } from "./wire/spare.ts";
import { readUsage, transcriptUsage } from "./wire/usage.ts";

export interface GatewayOptions extends Pick<Link, "name" | "dial"> {
  /** Asked before each call, since the token can be rotated. */
  token(signal: AbortSignal): Secret | undefined | Promise<Secret | undefined>;
  /** A gateway that lists this stamp has not yet noticed the last switch. */
  formerStamp?(): string | undefined;
  /** Times how long a silent gateway is waited for, so it must run at the speed of real I/O. */
  clock?: Clock;
}

const preflightSchema = z.object({ counts: z.object({ totalActive: z.number() }) });

/** Streams close by themselves soon after their last use, so there is nothing to dispose. */
export function openGateway({ name, dial, token, formerStamp, clock = systemClock }: GatewayOptions): Gateway {
  // Node's HTTP server closes a connection that has been idle for six seconds. The controller asks every five.
  const spares = { http: new SpareStream(5.5 * SECOND), rpc: new SpareStream(10 * SECOND) };
  const link = { name, dial, clock, spares };
  const ownToken = async (signal: AbortSignal) => {
    const current = await token(signal);
    if (current) return current;
    throw new CreelError("gateway_token_missing", `${name} has no gateway token yet.`, { hint: "Run `creel up`." });
  };
  const rpc = async <T>(signal: AbortSignal, work: (call: Call) => Promise<T>) =>
    withRpc(link, await ownToken(signal), signal, work);
  let signingIn: Promise<unknown> | undefined;
  const query = async <T>(signal: AbortSignal, work: (call: Call) => Promise<T>) => {
    if (signingIn) await unlessAborted(signingIn, signal);
    return withKeptRpc(link, await ownToken(signal), signal, work);
  };
  const get: Gateway["get"] = async (path, signal) =>
    send(link, { path, token: await ownToken(signal), patience: PATIENCE }, signal);

  return {
    readiness: (signal) => readiness(link, signal),
    signInAhead(signal) {
      signingIn = signInAhead(link, () => ownToken(signal), signal).catch(() => {});
    },
    skills: (signal) => query(signal, (call) => listSkills(call, formerStamp?.())),
    channels: (signal) => query(signal, probeChannels),
    pollChannels: (signal) => query(signal, pollChannels),
    pluginFailures: (signal) => query(signal, pluginFailures),
    get,
    rpc,

    async chat({ message, conversation }, signal) {
      const ask = async (model: string) => {
        const json = { model, user: conversation, messages: [{ role: "user", content: message }] };
        // A turn may rightly take many minutes, so only the caller can say when it has hung.
        return send(
          link,
          { path: "/v1/chat/completions", token: await ownToken(signal), json, patience: undefined },
          signal,
        );
      };
      const reply = await ask("openclaw");
      return replyText(link, wantsAnAgent(reply) ? await ask(`openclaw/${await rpc(signal, defaultAgent)}`) : reply);
    },

    async activeWork(signal) {
      const { counts } = await rpc(signal, (call) => call("gateway.restart.preflight", {}, preflightSchema));
      return counts.totalActive;
    },

    async reloadSecrets(tokenInUse, signal) {
      await withRpc(link, tokenInUse, signal, (call) => call("secrets.reload", {}, z.unknown()));
    },

    accepts: (candidate, signal) =>
      withRpc(link, candidate, signal, async () => true).catch((error: unknown) => {
        if (hasCode(error, "gateway_unauthorized")) return false;
        throw error;
      }),

    signals: async (signal) => readSignals(link, await get(SIGNALS_PATH, signal)),
    usage: async (signal) => readUsage(link, await get(USAGE_PATH, signal)),
    transcriptUsage: (range, signal) => rpc(signal, (call) => transcriptUsage(call, range)),
    nextJobAt: (signal) => rpc(signal, nextJobAt),
    suspend: (requestId, signal) => rpc(signal, (call) => suspend(call, requestId)),

    async resume(suspensionId, signal) {
      await rpc(signal, (call) => call("gateway.suspend.resume", { suspensionId }, z.unknown()));
    },
  };
}
