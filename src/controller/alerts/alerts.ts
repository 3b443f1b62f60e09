import type { Logger } from "pino";
import type { World } from "../../context/world.ts";
import type { Alert } from "../controller.ts";
import type { SavedState } from "../saved-state.ts";
import { type Destination, Outbox, REPEAT_AFTER } from "./outbox.ts";

const LEVELS = { error: "error", warning: "warn", info: "info" } as const;

interface Parts {
  world(): World;
  memory: SavedState;
  log: Logger;
  /** None in a dry run, which only logs. */
  destinations: Destination[];
}

/** Logs each matter once an hour, and sends it to every destination that `fleet.yaml` names. */
export class Alerts implements AsyncDisposable {
  readonly #parts: Parts;
  /** When each matter was raised, oldest first. */
  readonly #raised = new Map<string, number>();
  readonly #outboxes: Outbox[];

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#outboxes = parts.destinations.map((destination) => new Outbox(destination, parts));
  }

  raise(alert: Alert): void {
    const { world, log } = this.#parts;
    const now = world().clock.now();
    for (const [key, at] of this.#raised) {
      if (now - at < REPEAT_AFTER) break;
      this.#raised.delete(key);
    }
    if (this.#raised.has(alert.key)) return;
    this.#raised.set(alert.key, now);
    log[LEVELS[alert.level]]({ alert: alert.key }, alert.text);
    for (const outbox of this.#outboxes) outbox.add({ ...alert, at: now });
  }

  /** What still waits gets one last try. */
  async [Symbol.asyncDispose](): Promise<void> {
    await Promise.all(this.#outboxes.map((outbox) => outbox[Symbol.asyncDispose]()));
  }
}
