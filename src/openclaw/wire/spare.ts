import type { Duplex } from "node:stream";

/** Holds one idle stream for a while. Dialling costs a round trip to the host. */
export class SpareStream {
  readonly #keptFor: number;
  #idle: { stream: Duplex; expiry: NodeJS.Timeout } | undefined;

  constructor(keptFor: number) {
    this.#keptFor = keptFor;
  }

  take(): Duplex | undefined {
    const { stream, expiry } = this.#idle ?? {};
    this.#idle = undefined;
    clearTimeout(expiry);
    if (stream && !(stream.readable && stream.writable)) return void close(stream);
    return stream;
  }

  keep(stream: Duplex): void {
    this.#drop();
    this.#idle = { stream, expiry: setTimeout(() => this.#drop(), this.#keptFor).unref() };
  }

  #drop(): void {
    const stream = this.take();
    if (stream) close(stream);
  }
}

export function close(stream: Duplex): void {
  stream.destroy().resume();
}
