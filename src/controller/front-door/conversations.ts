import { z } from "zod";
import { parseDocument } from "../../store/document.ts";
import { DAY } from "../../support/clock.ts";
import { digestOf } from "../../support/digest.ts";
import { messageOf } from "../../support/errors.ts";
import type { Controller } from "../controller.ts";

const COLLECTION = "conversations";
const FORMAT = 1;
const FORGET_AFTER = 90 * DAY;

const pinSchema = z.object({ instance: z.string(), usedAt: z.number() });

/** Which instance holds each conversation. It is in the store, so it outlasts a restart and all controllers agree. */
export class Conversations {
  readonly #controller: Controller;
  #prunedAt = -Infinity;

  constructor(controller: Controller) {
    this.#controller = controller;
  }

  /** The member that has this conversation. A new one, or one whose instance is gone, goes to `otherwise`. */
  async home(pool: string, conversation: string, members: ReadonlySet<string>, otherwise: string): Promise<string> {
    const { store, clock } = this.#controller.world;
    // Its name is the client's text, and often a person's.
    const key = digestOf(`${pool} ${conversation}`);
    const known = parse(await store.get(COLLECTION, key));
    if (known && members.has(known.instance) && clock.now() - known.usedAt < DAY) return known.instance;

    let instance = otherwise;
    await store.update(COLLECTION, key, (current) => {
      const pin = parse(current);
      if (pin && members.has(pin.instance)) instance = pin.instance;
      return { format: FORMAT, instance, usedAt: clock.now() };
    });
    this.#prune().catch((error) => this.#controller.log.warn(`Old conversations stay listed: ${messageOf(error)}`));
    return instance;
  }

  async #prune(): Promise<void> {
    const { store, clock } = this.#controller.world;
    if (clock.now() - this.#prunedAt < DAY) return;
    this.#prunedAt = clock.now();
    const stale = (document: unknown) => clock.now() - (parse(document)?.usedAt ?? 0) > FORGET_AFTER;
    for (const [key, document] of await store.all(COLLECTION)) {
      if (stale(document)) await store.update(COLLECTION, key, (current) => (stale(current) ? undefined : current));
    }
  }
}

function parse(document: unknown): z.infer<typeof pinSchema> | undefined {
  if (document === undefined) return undefined;
  return parseDocument("The front door's record of a conversation", FORMAT, pinSchema, document);
}
