import { randomBytes } from "node:crypto";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import {
  addDays,
  type Count,
  dayOf,
  isPausedBy,
  LIMITS_FILE,
  LIMITS_FORMAT,
  type ModelLimits,
  sum,
  USAGE_FORMAT,
  type UsageReport,
} from "./spend.ts";

const DAYS_KEPT = 35;

export interface ModelCall {
  model: string;
  tokens: number;
  cost: number;
}

/** A gateway's model usage, and whether it may use more. OpenClaw's own figures lag by a minute, and a loop does not wait. */
export class Ledger {
  readonly #file: string;
  readonly #limitsFile: string;
  readonly #now: () => number;
  readonly #counter = randomBytes(4).toString("hex");
  #counts: Count[];
  readonly #writable: boolean;

  constructor(home: string, now: () => number) {
    this.#file = join(home, "state/creel-usage.json");
    this.#limitsFile = join(home, LIMITS_FILE);
    this.#now = now;
    const { format = 0, counts } = readJson<{ counts?: Count[] }>(this.#file) ?? {};
    // A later plugin's file is left for that plugin, and this one counts in memory.
    this.#writable = format <= USAGE_FORMAT;
    this.#counts = this.#writable && Array.isArray(counts) ? counts.filter(isCount) : [];
  }

  add({ model, tokens, cost }: ModelCall): void {
    const [day, counter] = [this.#today(this.#limits()), this.#counter];
    const own = this.#counts.find((count) => count.day === day && count.counter === counter);
    const unpriced = new Set([...(own?.unpriced ?? []), ...(cost > 0 ? [] : [model])]);
    this.#counts = [
      ...this.#counts.filter((count) => count !== own && count.day > addDays(day, -DAYS_KEPT)),
      { day, counter, ...sum([{ tokens, cost }, ...(own ? [own] : [])]), unpriced: [...unpriced] },
    ];
    if (!this.#writable) return;
    try {
      writeFileSync(`${this.#file}.tmp`, JSON.stringify({ format: USAGE_FORMAT, counts: this.#counts }));
      renameSync(`${this.#file}.tmp`, this.#file);
    } catch {
      // On a full disk the counts stay in memory, and the next call writes them.
    }
  }

  read(): UsageReport {
    const limits = this.#limits();
    return { counts: this.#counts, limits, paused: isPausedBy(limits, this.#counts, this.#now()) };
  }

  /** Read anew each time, so that a pause or a resume needs no restart. Creel stops a gateway that ignores a pause. */
  #limits(): ModelLimits | undefined {
    const { format, ...limits } = readJson<ModelLimits>(this.#limitsFile) ?? { timezone: "" };
    return format === LIMITS_FORMAT && isZone(limits.timezone) ? limits : undefined;
  }

  #today(limits: ModelLimits | undefined): string {
    return dayOf(this.#now(), [limits?.timezone, process.env.TZ].find(isZone) ?? "UTC");
  }
}

function readJson<T>(file: string): (T & { format?: number }) | undefined {
  try {
    return JSON.parse(readFileSync(file, "utf8"));
  } catch {
    return undefined;
  }
}

function isZone(zone: string | undefined): boolean {
  try {
    return zone !== undefined && dayOf(0, zone) !== "";
  } catch {
    return false;
  }
}

function isCount(count: Count | null): boolean {
  const { day, counter, tokens, cost, unpriced } = count ?? {};
  const [texts, numbers] = [
    [day, counter],
    [tokens, cost],
  ];
  return texts.every((text) => typeof text === "string") && numbers.every(Number.isFinite) && Array.isArray(unpriced);
}
