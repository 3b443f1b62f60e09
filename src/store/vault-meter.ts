import { createHash } from "node:crypto";

export interface Measure {
  size: number;
  sha256: string;
}

/** Counts and hashes the bytes that pass through it. */
export class Meter {
  readonly #hash = createHash("sha256");
  #size = 0;

  async *pass(chunks: AsyncIterable<Uint8Array>, onSize?: (size: number) => void): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.#hash.update(chunk);
      this.#size += chunk.length;
      onSize?.(this.#size);
      yield chunk;
    }
  }

  result(): Measure {
    return { size: this.#size, sha256: this.#hash.copy().digest("hex") };
  }
}

export async function measure(chunks: AsyncIterable<Uint8Array>, onSize?: (size: number) => void): Promise<Measure> {
  const meter = new Meter();
  for await (const _ of meter.pass(chunks, onSize));
  return meter.result();
}
