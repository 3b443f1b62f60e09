import { dirname } from "node:path";
import type { Logger } from "pino";
import { z } from "zod";
import { readSecret } from "../config/secrets.ts";
import type { World } from "../context/world.ts";
import type { Transport } from "../providers/http/transport.ts";
import { HOUR, SECOND } from "../support/clock.ts";
import { hasCode, messageOf } from "../support/errors.ts";
import { redact } from "../support/secret.ts";
import { count } from "../support/words.ts";
import type { Alert } from "./controller.ts";
import type { SavedState } from "./saved-state.ts";

const REPEAT_AFTER = HOUR;
/** Alerts that come sooner after a message wait, and share the next one. */
const MESSAGE_EVERY = 30 * SECOND;
const MOST_LINES = 20;
const LONGEST_LINE = 600;
const LEVELS = { error: "error", warning: "warn", info: "info" } as const;
const GRAVITY = Object.keys(LEVELS);

const announcedSchema = z.record(z.string(), z.number());

interface Parts {
  world(): World;
  memory: SavedState;
  log: Logger;
  /** Undefined in a dry run, which only logs. */
  transport: Transport | undefined;
}

/** Tells people, once an hour a matter and in at most two messages a minute. */
export class Alerts implements AsyncDisposable {
  readonly #parts: Parts;
  /** When each matter was raised, oldest first. */
  readonly #raised = new Map<string, number>();
  readonly #waiting = new Map<string, Alert>();
  readonly #closing = new AbortController();
  #sending: Promise<void> | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  raise(alert: Alert): void {
    const { world, log, transport } = this.#parts;
    const now = world().clock.now();
    for (const [key, at] of this.#raised) {
      if (now - at < REPEAT_AFTER) break;
      this.#raised.delete(key);
      this.#waiting.delete(key);
    }
    if (this.#raised.has(alert.key)) return;
    this.#raised.set(alert.key, now);
    log[LEVELS[alert.level]]({ alert: alert.key }, alert.text);
    if (!transport || !world().config.alerts.webhook) return;
    this.#waiting.set(alert.key, alert);
    this.#sending ??= this.#drain(transport);
  }

  /** What still waits gets one last try. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    await this.#sending;
  }

  async #drain(transport: Transport): Promise<void> {
    const { world, log } = this.#parts;
    const { signal } = this.#closing;
    const pause = (ms: number) =>
      world()
        .clock.sleep(ms, signal)
        .catch(() => {});
    // Trouble comes to many instances in the same tick.
    await pause(SECOND);
    while (this.#waiting.size > 0) {
      const last = signal.aborted;
      await this.#send(transport).catch((error: unknown) =>
        log.warn({ undelivered: true }, `An alert was not delivered: ${messageOf(error)}.`),
      );
      if (last) break;
      await pause(MESSAGE_EVERY);
    }
    this.#sending = undefined;
  }

  async #send(transport: Transport): Promise<void> {
    const { memory } = this.#parts;
    const world = this.#parts.world();
    const now = world.clock.now();
    // The store tells what an earlier process announced. An alert may be about the store, so it goes out regardless.
    const stored = await memory.read("alerts", announcedSchema).catch(() => undefined);
    const announced = new Map(Object.entries(stored ?? {}).filter(([, at]) => now - at < REPEAT_AFTER));
    const batch = [...this.#waiting.values()];
    const fresh = batch.filter(({ key }) => !announced.has(key));
    if (fresh.length > 0) await post(world, transport, messageText(world.config.name, fresh));
    for (const { key } of batch) this.#waiting.delete(key);
    for (const { key } of fresh) announced.set(key, this.#raised.get(key) ?? now);
    await memory.write("alerts", Object.fromEntries(announced), stored).catch(() => {});
  }
}

/** Its errors never quote the address, whose path is the credential. */
async function post({ config, env }: World, transport: Transport, text: string): Promise<void> {
  if (!config.alerts.webhook) return;
  const { signal } = new AbortController();
  const address = await readSecret(config.alerts.webhook, { env, dir: dirname(config.file), signal });
  const url = URL.parse(address.reveal());
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error("alerts.webhook does not give a web address");
  const body = JSON.stringify({ text, mrkdwn: false, unfurl_links: false });
  const headers = { "content-type": "application/json" };
  const { status } = await transport({ method: "POST", url, headers, body, signal }).catch((error: unknown) => {
    throw new Error(`the webhook ${hasCode(error, "timeout") ? "did not answer in time" : "cannot be reached"}`);
  });
  if (status >= 300) throw new Error(`the webhook answered ${status}`);
}

function messageText(fleet: string, alerts: readonly Alert[]): string {
  const sorted = alerts.toSorted((a, b) => GRAVITY.indexOf(a.level) - GRAVITY.indexOf(b.level));
  const lines = sorted.slice(0, MOST_LINES).map(({ level, text }) => `[${fleet}] ${level}: ${inert(text)}`);
  const unshown = sorted.length - lines.length;
  if (unshown > 0) lines.push(`[${fleet}] The controller's log has ${count(unshown, "more alert")}.`);
  return lines.join("\n");
}

/** One line that a chat service takes for no link, mention or second alert. */
function inert(text: string): string {
  const line = redact(text).replace(/[\s\p{Cc}]+/gu, " ");
  return (line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line)
    .replaceAll("&", "&amp;")
    .replaceAll("<", "&lt;")
    .replaceAll(">", "&gt;")
    .replace(/\B@|\](?=\()/g, "$&\u200B");
}
