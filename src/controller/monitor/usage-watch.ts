import type { World } from "../../context/world.ts";
import { DAYS_KEPT } from "../../model/usage.ts";
import type { Gateway } from "../../openclaw/gateway.ts";
import { addDays, type Count, dayOf, type UsageReport } from "../../plugin/spend.ts";
import { MINUTE, SECOND, withTimeout } from "../../support/clock.ts";

export const ASK_TIMEOUT = 10 * SECOND;
const UNMETERED_AFTER = 30 * SECOND;
/** OpenClaw's own count is dear. It stands in for a plugin that does not count, and checks one that does. */
const TRANSCRIPTS_EVERY = { unmetered: 20 * SECOND, metered: MINUTE, unmeteredWithoutBudget: 10 * MINUTE };

export interface HeardUsage {
  /** Undefined for a gateway whose plugin is missing, or too old to count and to pause. */
  report: UsageReport | undefined;
  transcribed: Count[];
  /** Set when it has no such plugin, or is ready and keeps failing to give a report. */
  unmetered: boolean;
}

/** Keeps one gateway's model usage up to date: at every look if it has a budget, and otherwise once a minute. */
export class UsageWatch {
  /** Stays the same object for as long as nothing changes. */
  heard: HeardUsage | undefined;
  #askedAt = -Infinity;
  #transcribedAt = -Infinity;
  #failingSince: number | undefined;

  /** Never rejects. A gateway that does not answer keeps its last usage. */
  async look(
    gateway: Gateway,
    { budgeted, ready }: { budgeted: boolean; ready: boolean },
    { clock, config }: World,
    signal: AbortSignal,
  ): Promise<void> {
    const now = clock.now();
    if (!budgeted && now - this.#askedAt < MINUTE) return;
    this.#askedAt = now;
    const [to, { timezone }] = [dayOf(now, config.timezone), config];
    const ask = <T>(question: (signal: AbortSignal) => Promise<T>) =>
      withTimeout({ clock, signal }, ASK_TIMEOUT, question);
    let { report, transcribed = [], unmetered = false } = this.heard ?? {};
    try {
      report = await ask((signal) => gateway.usage(signal));
      unmetered = !report;
      this.#failingSince = undefined;
    } catch {
      this.#failingSince = ready ? (this.#failingSince ?? now) : undefined;
      if (this.#failingSince === undefined) return;
      unmetered ||= now - this.#failingSince >= UNMETERED_AFTER;
    }
    this.#hear({ report, transcribed, unmetered });

    const metered = !unmetered && this.#failingSince === undefined;
    if (metered && !budgeted) return;
    const pause = TRANSCRIPTS_EVERY[metered ? "metered" : budgeted ? "unmetered" : "unmeteredWithoutBudget"];
    if (now - this.#transcribedAt < pause) return;
    this.#transcribedAt = now;
    await ask((signal) => gateway.transcriptUsage({ from: addDays(to, -DAYS_KEPT), to, timezone }, signal)).then(
      ({ counts }) => this.#hear({ report, transcribed: counts, unmetered }),
      () => {},
    );
  }

  #hear(heard: HeardUsage): void {
    if (JSON.stringify(heard) !== JSON.stringify(this.heard)) this.heard = heard;
  }
}
