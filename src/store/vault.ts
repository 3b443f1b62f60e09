import { createHash, randomBytes } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, readdir, readFile, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { Readable } from "node:stream";
import { z } from "zod";
import { DAY } from "../support/clock.ts";
import { assertFormat, CreelError, hasCode, messageOf, usageError } from "../support/errors.ts";
import type { Secret } from "../support/secret.ts";
import { compactTimestamp, timestamp } from "../support/words.ts";
import { PARTIAL, writeAtomically } from "./atomic-file.ts";
import { decrypt, encrypt } from "./vault-cipher.ts";

const BACKUP_FORMAT = 1;
const ID = /^[\w-]+-\d{8}T\d{6}Z-[0-9a-f]{6}$/;

const backupSchema = z.object({
  format: z.number(),
  id: z.string(),
  instance: z.string(),
  release: z.string(),
  openclaw: z.string(),
  createdAt: z.number(),
  kind: z.union([z.enum(["manual", "deploy", "final"]), z.templateLiteral(["job-", z.string()])]),
  /** When its disk got its first release. Backups of one instance differ in this once it has started empty. */
  installedAt: z.number().optional(),
  /** What the archive does not hold. Earlier backups do not say. */
  leftOut: z.array(z.object({ what: z.string(), why: z.string() })).optional(),
  /** Size and hash are those of the encrypted file, so that damage shows without a key. */
  size: z.number(),
  sha256: z.string(),
});
export type Backup = z.infer<typeof backupSchema>;
export type BackupDetails = Omit<Backup, "format" | "id" | "size" | "sha256">;

export interface VaultOptions {
  dir: string;
  fleet: string;
  /** The first encrypts, and any may decrypt. Listing and removing need none. */
  keys: Secret[];
}

export function openVault({ dir, fleet, keys }: VaultOptions): Vault {
  return new Vault(join(dir, fleet), keys);
}

/** Encrypted backups in a folder. Each is `<id>.age`, and counts only once `<id>.json` stands beside it. */
export class Vault {
  readonly #dir: string;
  readonly #keys: Secret[];

  constructor(dir: string, keys: Secret[]) {
    this.#dir = dir;
    this.#keys = keys;
  }

  /** The key that encrypts. Ask before any work goes into a backup. */
  async key(): Promise<Secret> {
    const [key] = this.#keys;
    if (key) return key;
    const hint = "Set CREEL_BACKUP_KEY, such as to the output of `openssl rand -hex 32`, and keep a copy.";
    throw usageError("bad_backup_key", "There is no key to encrypt a backup with: ssh-agent gives none away.", hint);
  }

  async save(details: BackupDetails, content: Readable): Promise<Backup> {
    // The stream may fail before it is read. Reading it reports that.
    content.on("error", () => {});
    const time = compactTimestamp(details.createdAt);
    const id = `${details.instance.replace(/[^\w-]/g, "-")}-${time}-${randomBytes(3).toString("hex")}`;
    const archive = this.#path(id, "age");
    try {
      await mkdir(this.#dir, { recursive: true, mode: 0o700 });
      const stored = await this.#writeVerified(archive, content);
      const backup = backupSchema.parse({ ...details, format: BACKUP_FORMAT, id, ...stored });
      await writeAtomically(this.#path(id, "json"), `${JSON.stringify(backup, null, 2)}\n`);
      await this.#sweep(archive).catch(() => {});
      return backup;
    } catch (cause) {
      await this.remove(id).catch(() => {});
      if (cause instanceof CreelError) throw cause;
      const message = `The backup of ${details.instance} was not saved in ${this.#dir}: ${messageOf(cause)}.`;
      throw new CreelError("backup_failed", message, { hint: "Check the folder and the instance, then retry.", cause });
    } finally {
      content.destroy();
    }
  }

  /** Newest first. */
  async list(): Promise<Backup[]> {
    const names = await readdir(this.#dir).catch((error: unknown) => {
      if (hasCode(error, "ENOENT")) return [];
      throw unreadable(this.#dir, error);
    });
    const backups: Backup[] = [];
    for (const name of names.filter((name) => name.endsWith(".json")).sort()) {
      const backup = await this.#find(name.slice(0, -".json".length));
      if (backup) backups.push(backup);
    }
    return backups.sort((a, b) => b.createdAt - a.createdAt);
  }

  /** The whole file is checked first, so that a restore never starts on half a backup. */
  async open(id: string): Promise<Readable> {
    const backup = await this.#find(id);
    if (!backup) throw notFound(id, this.#dir);
    const archive = this.#path(id, "age");
    const { sha256 } = await measure(createReadStream(archive)).catch((error: unknown) => {
      throw unreadable(archive, error);
    });
    if (sha256 !== backup.sha256) throw damaged(archive);
    const content = await decrypt(archive, this.#keys);
    if (content) return Readable.from(content, { objectMode: false });
    throw new CreelError("wrong_backup_key", `The backup ${id} is intact, but was encrypted with another key.`, {
      hint: `Use the key that the fleet had at ${timestamp(backup.createdAt)}.`,
    });
  }

  /** Removing a backup that is already gone is not an error. */
  async remove(id: string): Promise<void> {
    if (!ID.test(id)) throw notFound(id, this.#dir);
    await rm(this.#path(id, "json"), { force: true });
    await rm(this.#path(id, "age"), { force: true });
  }

  #path(id: string, extension: "age" | "json"): string {
    return join(this.#dir, `${id}.${extension}`);
  }

  async #writeVerified(archive: string, content: Readable): Promise<Measure> {
    const key = await this.key();
    const [plain, encrypted] = [new Meter(), new Meter()];
    await writeAtomically(archive, encrypted.pass(await encrypt(plain.pass(content), key)), async (draft) => {
      if (plain.result().size === 0) throw new Error("it is empty");
      const readBack = await decrypt(draft, [key]);
      if (!readBack || (await measure(readBack)).sha256 !== plain.result().sha256) {
        throw new Error("it did not read back as it was written");
      }
    });
    return encrypted.result();
  }

  async #find(id: string): Promise<Backup | undefined> {
    if (!ID.test(id)) return undefined;
    const file = this.#path(id, "json");
    try {
      const sidecar: unknown = JSON.parse(await readFile(file, "utf8"));
      assertFormat(file, backupSchema.pick({ format: true }).parse(sidecar).format, BACKUP_FORMAT);
      return { ...backupSchema.parse(sidecar), id };
    } catch (error) {
      if (hasCode(error, "ENOENT")) return undefined;
      if (error instanceof CreelError) throw error;
      throw error instanceof SyntaxError || error instanceof z.ZodError ? damaged(file) : unreadable(file, error);
    }
  }

  /** Clears what killed runs left behind. Age is judged against a new file, so by the file system's own clock. */
  async #sweep(newest: string): Promise<void> {
    const cutoff = (await stat(newest)).mtimeMs - DAY;
    for (const name of (await readdir(this.#dir)).filter((name) => name.endsWith(PARTIAL))) {
      if ((await stat(join(this.#dir, name))).mtimeMs < cutoff) await rm(join(this.#dir, name));
    }
  }
}

type Measure = Pick<Backup, "size" | "sha256">;

/** Counts and hashes the bytes that pass through it. */
class Meter {
  readonly #hash = createHash("sha256");
  #size = 0;

  async *pass(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.#hash.update(chunk);
      this.#size += chunk.length;
      yield chunk;
    }
  }

  result(): Measure {
    return { size: this.#size, sha256: this.#hash.copy().digest("hex") };
  }
}

async function measure(chunks: AsyncIterable<Uint8Array>): Promise<Measure> {
  const meter = new Meter();
  for await (const _ of meter.pass(chunks));
  return meter.result();
}

function notFound(id: string, dir: string): CreelError {
  return usageError("unknown_backup", `There is no backup ${JSON.stringify(id)} in ${dir}.`, "Use a listed id.");
}

function damaged(file: string): CreelError {
  return new CreelError("backup_damaged", `${file} is damaged: it is no longer what Creel wrote.`, {
    hint: "Replace it with a good copy, or move it out of the folder and use another backup.",
  });
}

function unreadable(path: string, cause: unknown): CreelError {
  return new CreelError("backup_unreadable", `${path} cannot be read: ${messageOf(cause)}.`, {
    hint: "Check that it is there, and its permissions.",
    cause,
  });
}
