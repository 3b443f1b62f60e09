import { randomUUID } from "node:crypto";
import { appendFileSync, close, openSync, read, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { CreelError, messageOf } from "./errors.ts";

const IN_MEMORY = 8 * 2 ** 20;
const CHUNK = 2 ** 16;

const readAt = promisify(read);
/** A release is shared by whoever deploys it, so no one caller could close its file. */
const openFiles = new FinalizationRegistry<number>((fd) => close(fd, () => {}));

/** Bytes that are written once and read many times. Past 8 MiB they move to a temporary file that has no name. */
export class Spool {
  #chunks: Buffer[] = [];
  #fd: number | undefined;
  #size = 0;

  static async from(chunks: AsyncIterable<Buffer>): Promise<Spool> {
    const spool = new Spool();
    for await (const chunk of chunks) spool.append(chunk);
    return spool;
  }

  get size(): number {
    return this.#size;
  }

  append(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size <= IN_MEMORY) return;
    try {
      this.#fd ??= this.#open();
      for (const waiting of this.#chunks.splice(0)) appendFileSync(this.#fd, waiting);
    } catch (error) {
      throw new CreelError("temp_unwritable", `A temporary file in ${tmpdir()} failed: ${messageOf(error)}.`, {
        hint: "Free some space there, or set TMPDIR to another folder.",
      });
    }
  }

  /** `end` is exclusive. */
  async *read(start = 0, end = this.#size): AsyncGenerator<Buffer> {
    for (let position = start; position < end; position += CHUNK) {
      const chunk = Buffer.alloc(Math.min(CHUNK, end - position));
      if (this.#fd === undefined) this.#joined().copy(chunk, 0, position);
      else await readAt(this.#fd, chunk, 0, chunk.length, position);
      yield chunk;
    }
  }

  #joined(): Buffer {
    const [only] = this.#chunks;
    const joined = only && this.#chunks.length === 1 ? only : Buffer.concat(this.#chunks);
    this.#chunks = [joined];
    return joined;
  }

  #open(): number {
    const path = join(tmpdir(), `creel-${randomUUID()}`);
    const fd = openSync(path, "wx+", 0o600);
    openFiles.register(this, fd);
    unlinkSync(path);
    return fd;
  }
}
