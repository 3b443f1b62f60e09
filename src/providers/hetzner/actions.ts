import { z } from "zod";
import { type Clock, SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import { Watch } from "../watch.ts";
import { LONGEST_ACTION } from "../writes.ts";
import type { Api } from "./api.ts";
import { ActionFailure } from "./errors.ts";
import { Action } from "./wire.ts";

const IDS_A_CALL = 25;

const Listed = z.object({ actions: z.array(Action) }).transform(({ actions }) => actions);

/** One poll for every running action, at no more than half the rate at which Hetzner grants calls. */
export class Actions {
  readonly #api: Api;
  readonly #awaited = new Set<Action>();
  readonly #watch: Watch<Action>;

  constructor(api: Api, clock: Clock) {
    this.#api = api;
    this.#watch = new Watch({ clock, list: (signal) => this.#poll(signal), fastest: 2 * SECOND, pageSize: IDS_A_CALL });
  }

  /** Throws if one fails. An action that Hetzner has forgotten counts as ended, so callers check the result. */
  async finish(subject: string, actions: Action[], signal: AbortSignal): Promise<void> {
    const ids = new Set(actions.map(({ id }) => id));
    const ended = (seen: Action[]) => {
      const own = seen.filter(({ id }) => ids.has(id));
      const failed = own.find(({ status }) => status === "error");
      if (failed) throw new ActionFailure(subject, failed);
      return own.every(({ status }) => status === "success");
    };
    if (ended(actions)) return;

    for (const action of actions) this.#awaited.add(action);
    try {
      if (await this.#watch.until({ signal, timeout: LONGEST_ACTION }, ended)) return;
    } finally {
      for (const action of actions) this.#awaited.delete(action);
    }
    throw new CreelError(
      "provider_timeout",
      `Hetzner is still working on ${subject} after ${duration(LONGEST_ACTION)}.`,
      {
        hint: "Look at it in the Hetzner console, then run the command again.",
      },
    );
  }

  /** A server's latest actions, newest first. */
  async latest(serverId: number, signal: AbortSignal): Promise<Action[]> {
    const path = `/servers/${serverId}/actions?sort=id:desc`;
    return (await this.#api.call({ method: "GET", path, fresh: true, signal }))(Listed);
  }

  async #poll(signal: AbortSignal): Promise<Action[]> {
    const ids = [...this.#awaited].map(({ id }) => `id=${id}`);
    const seen: Action[] = [];
    while (ids.length > 0) {
      const path = `/actions?${ids.splice(0, IDS_A_CALL).join("&")}`;
      seen.push(...(await this.#api.call({ method: "GET", path, fresh: true, signal }))(Listed));
    }
    return seen;
  }
}
