import type { ChannelStatus, Gateway } from "../../openclaw/gateway.ts";
import { type Clock, SECOND, withTimeout } from "../../support/clock.ts";

const ASK_EVERY = 30 * SECOND;
const ASK_TIMEOUT = 20 * SECOND;

/** Keeps one gateway's channel states up to date, with as few questions as will do. */
export class ChannelWatch {
  #known: { runtime: string | undefined; channels: ChannelStatus[] } | undefined;
  #askedAt = -Infinity;

  /** What was last heard from a gateway that was started with this `Manifest.runtime`. */
  channels(runtime: string | undefined): ChannelStatus[] | undefined {
    return this.#known?.runtime === runtime ? this.#known?.channels : undefined;
  }

  /** Makes the next `look` ask at once. */
  expire(): void {
    this.#askedAt = -Infinity;
  }

  /** Never rejects. A gateway that does not answer keeps its last states. */
  async look(gateway: Gateway, runtime: string | undefined, scope: { clock: Clock; signal: AbortSignal }) {
    const known = this.channels(runtime);
    // A gateway gains a channel only by starting with another config.
    if (known?.length === 0 || scope.clock.now() - this.#askedAt < ASK_EVERY) return;
    this.#askedAt = scope.clock.now();
    const ask = (signal: AbortSignal) => gateway.pollChannels(signal);
    const channels = await withTimeout(scope, ASK_TIMEOUT, ask).catch(() => undefined);
    if (channels) this.#known = { runtime, channels };
  }
}
