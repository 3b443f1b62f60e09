import type { Logger } from "pino";
import { z } from "zod";
import type { FleetConfig } from "../../config/types.ts";
import type { World } from "../../context/world.ts";
import { HOUR, SECOND } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { redact } from "../../support/secret.ts";
import { count } from "../../support/words.ts";
import type { Alert } from "../controller.ts";
import type { SavedState } from "../saved-state.ts";

export const REPEAT_AFTER = HOUR;
/** Alerts that come sooner after a message wait, and share the next one. */
const MESSAGE_EVERY = 30 * SECOND;
const MOST_LINES = 20;
const LONGEST_LINE = 600;
const GRAVITY: Alert["level"][] = ["error", "warning", "info"];

const announcedSchema = z.record(z.string(), z.number());

/** Where alerts go. */
export interface Destination {
  /** Under this key the store tells what has been announced there. */
  memoryKey: string;
  /** How many characters the alerts of one message may have. */
  room: number;
  takes(config: FleetConfig, alert: Alert): boolean;
  /** Each line is plain text. It throws unless the message was delivered. */
  send(world: World, lines: readonly string[]): Promise<void>;
}

type Raised = Alert & { at: number };

/** Sends alerts to one destination in at most two messages a minute, unless one is urgent, and again after a failure. */
export class Outbox implements AsyncDisposable {
  readonly #destination: Destination;
  readonly #parts: { world(): World; memory: SavedState; log: Logger };
  readonly #waiting = new Map<string, Raised>();
  readonly #closing = new AbortController();
  #hurry = new AbortController();
  #sending: Promise<void> | undefined;

  constructor(destination: Destination, parts: { world(): World; memory: SavedState; log: Logger }) {
    this.#destination = destination;
    this.#parts = parts;
  }

  add(alert: Raised): void {
    if (!this.#destination.takes(this.#parts.world().config, alert)) return;
    this.#waiting.set(alert.key, alert);
    if (alert.urgent) this.#hurry.abort();
    this.#sending ??= this.#drain();
  }

  /** What still waits gets one last try. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    await this.#sending;
  }

  async #drain(): Promise<void> {
    const { world, log } = this.#parts;
    const { signal } = this.#closing;
    const pause = (ms: number, until: AbortSignal) =>
      world()
        .clock.sleep(ms, until)
        .catch(() => {});
    do {
      // Trouble comes to many instances in the same tick.
      await pause(SECOND, signal);
      const last = signal.aborted;
      this.#hurry = new AbortController();
      await this.#send().catch((error: unknown) =>
        log.warn({ undelivered: true }, `An alert was not delivered: ${messageOf(error).replace(/\.$/, "")}.`),
      );
      if (last) break;
      await pause(MESSAGE_EVERY - SECOND, AbortSignal.any([signal, this.#hurry.signal]));
    } while (this.#waiting.size > 0);
    this.#sending = undefined;
  }

  async #send(): Promise<void> {
    const { memory } = this.#parts;
    const { memoryKey, room, send } = this.#destination;
    const world = this.#parts.world();
    const now = world.clock.now();
    for (const { key, at } of this.#waiting.values()) if (now - at >= REPEAT_AFTER) this.#waiting.delete(key);
    // The store tells what an earlier process announced. An alert may be about the store, so it goes out regardless.
    const stored = await memory.read(memoryKey, announcedSchema).catch(() => undefined);
    const announced = new Map(Object.entries(stored ?? {}).filter(([, at]) => now - at < REPEAT_AFTER));
    const batch = [...this.#waiting.values()];
    const fresh = batch.filter(({ key }) => !announced.has(key));
    if (fresh.length > 0) await send(world, linesOf(world.config.name, fresh, room));
    for (const { key } of batch) this.#waiting.delete(key);
    for (const { key, at } of fresh) announced.set(key, at);
    await memory.write(memoryKey, Object.fromEntries(announced), stored).catch(() => {});
  }
}

function linesOf(fleet: string, alerts: readonly Alert[], room: number): string[] {
  const sorted = alerts.toSorted((a, b) => GRAVITY.indexOf(a.level) - GRAVITY.indexOf(b.level));
  const lines = sorted.slice(0, MOST_LINES).map(({ level, text }) => `[${fleet}] ${level}: ${oneLine(text)}`);
  while (lines.join("\n").length > room) lines.pop();
  const unshown = sorted.length - lines.length;
  return unshown > 0 ? [...lines, `[${fleet}] The controller's log has ${count(unshown, "more alert")}.`] : lines;
}

/** A line break would let a text pose as a second alert. */
export function oneLine(text: string): string {
  const line = redact(text).replace(/[\s\p{Cc}]+/gu, " ");
  return (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line).toWellFormed();
}
