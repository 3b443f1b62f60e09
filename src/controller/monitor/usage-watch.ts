import type { World } from "../../context/world.ts";
import { DAYS_KEPT } from "../../model/usage.ts";
import type { Gateway } from "../../openclaw/gateway.ts";
import { addDays, type Count, dayOf, type UsageReport } from "../../plugin/spend.ts";
import { MINUTE, SECOND, withTimeout } from "../../support/clock.ts";

const ASK_TIMEOUT = 10 * SECOND;
/** OpenClaw's own count is dear. It stands in for a plugin that does not count, and checks one that does. */
const TRANSCRIPTS_EVERY = { unmetered: 20 * SECOND, metered: MINUTE, unmeteredWithoutBudget: 10 * MINUTE };

export interface HeardUsage {
  /** Undefined for a gateway whose plugin is missing, or too old to count and to pause. */
  report: UsageReport | undefined;
  transcribed: Count[];
}

/** Keeps one gateway's model usage up to date: at every look if it has a budget, and otherwise once a minute. */
export class UsageWatch {
  /** Stays the same object for as long as nothing changes. */
  heard: HeardUsage | undefined;
  #askedAt = -Infinity;
  #transcribedAt = -Infinity;

  /** Never rejects. A gateway that does not answer keeps its last usage. */
  async look(gateway: Gateway, budgeted: boolean, { clock, config }: World, signal: AbortSignal): Promise<void> {
    const now = clock.now();
    if (!budgeted && now - this.#askedAt < MINUTE) return;
    this.#askedAt = now;
    const [to, { timezone }] = [dayOf(now, config.timezone), config];
    await withTimeout({ clock, signal }, ASK_TIMEOUT, async (signal) => {
      const report = await gateway.usage(signal);
      this.#hear({ report, transcribed: this.heard?.transcribed ?? [] });
      if (report && !budgeted) return;
      const pause = TRANSCRIPTS_EVERY[report ? "metered" : budgeted ? "unmetered" : "unmeteredWithoutBudget"];
      if (now - this.#transcribedAt < pause) return;
      this.#transcribedAt = now;
      const { counts } = await gateway.transcriptUsage({ from: addDays(to, -DAYS_KEPT), to, timezone }, signal);
      this.#hear({ report, transcribed: counts });
    }).catch(() => {});
  }

  #hear(heard: HeardUsage): void {
    if (JSON.stringify(heard) !== JSON.stringify(this.heard)) this.heard = heard;
  }
}
