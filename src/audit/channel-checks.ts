// Creel's checks of the repository's OpenClaw config. They also cover an instance that sleeps or does not exist yet.

import { z } from "zod";
import { enabledAccounts } from "../openclaw/channel-config.ts";
import { type JsonObject, valueAt } from "../openclaw/json.ts";
import type { Found } from "./finding.ts";

const suppressionsSchema = z.array(z.object({ checkId: z.string() })).catch([]);

export function channelFindings(config: JsonObject): Found[] {
  const accepted = suppressionsSchema.parse(valueAt(config, "security", "audit", "suppressions"));
  const open = enabledAccounts(config).filter(({ settings }) => admitsAnyone(settings));
  return [...Map.groupBy(open, ({ id }) => id)]
    .map(
      ([channel, accounts]): Found => ({
        // OpenClaw's own id for it, so that one suppression accepts both findings.
        id: `channels.${channel}.dm.open`,
        severity: "critical",
        title: `Anyone can message the agent on ${channel}`,
        detail: `The OpenClaw config lets every sender in (account ${accounts.map(({ account }) => account).join(", ")}).`,
        remediation: `Set dmPolicy to pairing or allowlist, and take "*" out of allowFrom. If the agent is meant to be public, list this id under security.audit.suppressions.`,
      }),
    )
    .filter(({ id }) => !accepted.some(({ checkId }) => checkId === id));
}

/** Some channels keep these keys under `dm`. */
function admitsAnyone(settings: JsonObject): boolean {
  const policy = settings.dmPolicy ?? valueAt(settings, "dm", "policy");
  const senders = settings.allowFrom ?? valueAt(settings, "dm", "allowFrom");
  if (policy === "disabled" || valueAt(settings, "dm", "enabled") === false) return false;
  return policy === "open" || (Array.isArray(senders) && senders.includes("*"));
}
