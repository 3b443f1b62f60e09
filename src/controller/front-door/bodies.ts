import type { IncomingMessage } from "node:http";
import { HttpError } from "../http/errors.ts";
import { readBounded, tooLarge } from "../http/input.ts";

/** Room in memory for requests' bodies, which are kept whole so that they can be sent again. */
export class Bodies {
  readonly #largest: number;
  #room: number;

  constructor({ largest, total }: { largest: number; total: number }) {
    this.#largest = largest;
    this.#room = total;
  }

  /** Only bytes that have arrived take room, so a sender cannot claim it with a header. They keep it until `until` ends. */
  read(incoming: IncomingMessage, until: DisposableStack): Promise<Buffer> {
    if (Number(incoming.headers["content-length"]) > this.#largest) throw tooLarge(this.#largest);
    return readBounded(this.#counted(incoming, until), this.#largest);
  }

  async *#counted(incoming: IncomingMessage, until: DisposableStack): AsyncIterable<Buffer> {
    let taken = 0;
    until.defer(() => {
      this.#room += taken;
    });
    for await (const chunk of incoming.iterator({ destroyOnReturn: false })) {
      if (chunk.length > this.#room) throw full("The front door has no room to hold another request.");
      this.#room -= chunk.length;
      taken += chunk.length;
      yield chunk;
    }
  }
}

export function full(message: string): HttpError {
  return new HttpError(503, "queue_full", message, "Try again shortly.", { "retry-after": "10" });
}
