import { createHash } from "node:crypto";
import { type AWSHeaders, S3ServiceError, type UploadPart } from "s3mini";
import { z } from "zod";
import { assertFormat, hasCode } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { PARTIAL } from "./atomic-file.ts";
import { type Bucket, S3Client } from "./vault-s3-client.ts";
import { cleanupSignal, type Storage, type StoredFile } from "./vault-storage.ts";

type Signal = AbortSignal | undefined;

/** Some services need all parts to be of one size. Two are in memory at a time. */
const PART_SIZE = 8 * 2 ** 20;
const MOST_PARTS = 10_000;
/** How often in a row a download may break without bringing a byte. */
const FRUITLESS_READS = 3;

const DRAFT_FORMAT = 1;
/** Services differ in how they list unfinished uploads, so each upload's id is kept in a small file of its own. */
const draftSchema = z.object({ format: z.number(), uploadId: z.string() });

/** Backups under one prefix of a bucket in S3-compatible storage. */
export class S3Storage implements Storage {
  readonly place: string;
  readonly #client: S3Client;
  readonly #prefix: string;

  constructor(bucket: Bucket, folder: string, env: Readonly<Record<string, string | undefined>>) {
    this.place = `s3://${bucket.name}/${folder}`;
    this.#client = new S3Client(bucket, env, this.place);
    this.#prefix = `${folder}/`;
  }

  async check(signal: Signal): Promise<void> {
    await this.#list(signal, 1);
  }

  list(signal: Signal): Promise<StoredFile[]> {
    return this.#list(signal);
  }

  async readText(name: string, signal: Signal): Promise<string | undefined> {
    const text = await this.#client.send(`read ${name} from`, signal, (s3) => s3.getObject(this.#prefix + name));
    return text ?? undefined;
  }

  async writeText(name: string, text: string, signal: Signal): Promise<void> {
    await this.#client.send("write to", signal, (s3) =>
      s3.putObject(this.#prefix + name, text, "application/json", undefined, checksum(text)),
    );
  }

  /** A download that breaks goes on from where it was. */
  async *read(name: string, signal: Signal): AsyncGenerator<Uint8Array> {
    const doing = `read ${name} from`;
    const left = new AbortController();
    const stop = AbortSignal.any([left.signal, ...(signal ? [signal] : [])]);
    try {
      for (let offset = 0, fruitless = 0; ; ) {
        const get = await this.#client.send(doing, stop, (s3) => s3.getObjectRaw(this.#prefix + name, !offset, offset));
        if (offset > 0 && get.status !== 206)
          throw this.#client.explain(doing, "the download broke, and cannot resume");
        try {
          for await (const chunk of get.body ?? []) {
            [offset, fruitless] = [offset + chunk.length, 0];
            yield chunk;
          }
          return;
        } catch (error) {
          signal?.throwIfAborted();
          if (++fruitless > FRUITLESS_READS) throw this.#client.explain(doing, error);
        }
      }
    } finally {
      left.abort();
    }
  }

  async write(
    name: string,
    content: AsyncIterable<Uint8Array>,
    accept: (stored: AsyncIterable<Uint8Array>) => Promise<void>,
    signal: Signal,
  ): Promise<void> {
    const [key, draft] = [this.#prefix + name, name + PARTIAL];
    const uploadId = await this.#client.send("write to", signal, (s3) => s3.getMultipartUploadId(key));
    try {
      await this.writeText(draft, JSON.stringify({ format: DRAFT_FORMAT, uploadId }), signal);
      const parts = await this.#sendParts(key, uploadId, content, signal);
      await this.#client.send("write to", signal, async (s3) => {
        // After a lost reply the upload is gone because it is complete. Reading it back shows whether that is so.
        const result = await s3.completeMultipartUpload(key, uploadId, parts).catch(unlessGone);
        // A failure that comes late is sent with the status 200.
        if (result && "Error" in result) throw new S3ServiceError("The parts were not joined.", 500, "InternalError");
      });
      await accept(this.read(name, signal));
    } catch (error) {
      await this.#abandon(name, uploadId, cleanupSignal()).catch(() => {});
      throw error;
    }
  }

  async discard(draft: string, signal: Signal): Promise<void> {
    const upload = draftSchema.safeParse(parseJson(await this.readText(draft, signal))).data;
    assertFormat(`${this.place}/${draft}`, upload?.format ?? 0, DRAFT_FORMAT);
    if (upload) await this.#abort(draft.slice(0, -PARTIAL.length), upload.uploadId, signal);
    await this.remove(draft, signal);
  }

  async remove(name: string, signal: Signal): Promise<void> {
    await this.#client.send(`delete ${name} from`, signal, (s3) =>
      s3.deleteObject(this.#prefix + name).catch(unlessGone),
    );
  }

  #list(signal: Signal, most?: number): Promise<StoredFile[]> {
    return this.#client.send("list", signal, async (s3) => {
      const objects = await s3.listObjects("/", this.#prefix, most);
      if (!objects) throw new S3ServiceError("There is no such bucket.", 404, "NoSuchBucket");
      return objects
        .map(({ Key, LastModified, ETag }) => {
          const modifiedAt = new Date(LastModified).getTime();
          return { name: Key.slice(this.#prefix.length), modifiedAt, version: `${ETag} ${modifiedAt}` };
        })
        .filter(({ name }) => /^[^/]+$/.test(name));
    });
  }

  /** One part travels while the next is filled. */
  async #sendParts(key: string, uploadId: string, content: AsyncIterable<Uint8Array>, signal: Signal) {
    const parts: UploadPart[] = [];
    let sending: Promise<unknown> = Promise.resolve();
    try {
      for await (const part of partsOf(content)) {
        await sending;
        const number = parts.length + 1;
        if (number > MOST_PARTS) throw new Error(`it is over ${Math.floor((MOST_PARTS * PART_SIZE) / 1e9)} GB`);
        const headers = checksum(part);
        sending = this.#client
          .send("write to", signal, (s3) => s3.uploadPart(key, uploadId, part, number, {}, undefined, headers))
          .then((sent) => parts.push(sent));
        sending.catch(() => {});
      }
      await sending;
      return parts;
    } finally {
      // A part that arrived after the upload was aborted would stay, and be billed.
      await sending.catch(() => {});
    }
  }

  /** The draft goes last, so that a later run finishes what this one could not. */
  async #abandon(name: string, uploadId: string, signal: Signal): Promise<void> {
    await this.#abort(name, uploadId, signal);
    await this.remove(name, signal);
    await this.remove(name + PARTIAL, signal);
  }

  async #abort(name: string, uploadId: string, signal: Signal): Promise<void> {
    await this.#client.send(`abort the upload of ${name} to`, signal, (s3) =>
      s3.abortMultipartUpload(this.#prefix + name, uploadId).catch(unlessGone),
    );
  }
}

/** Two buffers take turns, so a part stays as it is only until the one after next is asked for. */
async function* partsOf(content: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer> {
  let [part, spare, filled] = [Buffer.allocUnsafe(PART_SIZE), Buffer.allocUnsafe(PART_SIZE), 0];
  for await (let chunk of content) {
    while (chunk.length > 0) {
      const piece = chunk.subarray(0, PART_SIZE - filled);
      part.set(piece, filled);
      [chunk, filled] = [chunk.subarray(piece.length), filled + piece.length];
      if (filled < PART_SIZE) continue;
      yield part;
      [part, spare, filled] = [spare, part, 0];
    }
  }
  if (filled > 0) yield part.subarray(0, filled);
}

/** The service refuses a body that was damaged on the way. A bucket with Object Lock takes none without it. */
function checksum(body: string | Buffer): AWSHeaders {
  return { "content-md5": createHash("md5").update(body).digest("base64") } as AWSHeaders;
}

function unlessGone(error: unknown): undefined {
  if (!hasCode(error, "NoSuchUpload", "NoSuchKey")) throw error;
}
