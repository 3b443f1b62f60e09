import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { Readable } from "node:stream";
import PQueue from "p-queue";
import { z } from "zod";
import { DAY } from "../support/clock.ts";
import { assertFormat, CreelError, messageOf, usageError } from "../support/errors.ts";
import { parseJson } from "../support/json.ts";
import { Secret } from "../support/secret.ts";
import { compactTimestamp, list, timestamp } from "../support/words.ts";
import { PARTIAL } from "./atomic-file.ts";
import { decrypt, encrypt, recipientOf } from "./vault-cipher.ts";
import { folderStorage } from "./vault-folder.ts";
import { type Measure, Meter, measure } from "./vault-meter.ts";
import { cleanupSignal, type Storage, type StoredFile } from "./vault-storage.ts";

const BACKUP_FORMAT = 1;
const PROOF_FORMAT = 1;
const ID = /^([\w-]+)-\d{8}T\d{6}Z-[0-9a-f]{6}$/;
const READS_AT_ONCE = 16;
/** Enough to tell age keys apart, and too little for whoever can write to the storage to forge a backup with. */
const READER_LENGTH = 16;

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
  /** How the public age keys begin that it was encrypted to. */
  readers: z.array(z.string()).optional(),
  /** Size and hash are those of the encrypted file, so that damage shows without a key. */
  size: z.number(),
  sha256: z.string(),
});
const proofSchema = z.object({ format: z.number(), at: z.number() });

/** `provenAt` is when a restore of it was last seen to work. */
export type Backup = z.infer<typeof backupSchema> & { provenAt?: number };
export type BackupDetails = Omit<Backup, "format" | "id" | "size" | "sha256" | "readers" | "provenAt">;

export interface TransferProgress {
  stage: "saving" | "checking" | "reading";
  bytes: number;
  /** Unknown while a backup is saved. */
  total: number | undefined;
}

export interface Transfer {
  signal?: AbortSignal;
  /** Called for every chunk. */
  onProgress?(progress: TransferProgress): void;
}

export interface VaultKeys {
  /** The first encrypts, and any may decrypt. Listing and removing need none. */
  keys: Secret[];
  /** Further public age keys that each backup is encrypted to. */
  recipients?: readonly string[];
}

/** A fleet's vault in a folder. */
export function openVault({ dir, fleet, ...keys }: VaultKeys & { dir: string; fleet: string }): Vault {
  return new Vault(folderStorage(join(dir, fleet)), keys);
}

/** Encrypted backups. Each is `<id>.age`, and counts only once `<id>.json` stands beside it. */
export class Vault {
  readonly #storage: Storage;
  readonly #keys: Secret[];
  readonly #recipients: readonly string[];
  /** The small files of the last listing. In object storage each costs a request. */
  #texts = new Map<string, { version: string; text: string | undefined }>();

  constructor(storage: Storage, { keys, recipients = [] }: VaultKeys) {
    this.#storage = storage;
    this.#keys = keys;
    this.#recipients = recipients;
  }

  /** The key that encrypts. Ask before any work goes into a backup: it throws if none could be saved. */
  async key(signal?: AbortSignal): Promise<Secret> {
    // With recipients alone, a key that is used once lets the backup be read back.
    const key = this.#keys[0] ?? (this.#recipients.length > 0 && new Secret(randomBytes(32).toString("hex")));
    if (!key) {
      const hint = "Set CREEL_BACKUP_KEY, such as to the output of `openssl rand -hex 32`, and keep a copy.";
      throw usageError("bad_backup_key", "There is no key to encrypt a backup with: ssh-agent gives none away.", hint);
    }
    await this.#storage.check(signal);
    return key;
  }

  /** The public half of this machine's key, if it has one. */
  async ownRecipient(): Promise<string | undefined> {
    return this.#keys[0] && recipientOf(this.#keys[0]);
  }

  /** The caller holds the instance's lock, so that no other backup of it is being saved. */
  async save(details: BackupDetails, content: Readable, transfer: Transfer = {}): Promise<Backup> {
    // The stream may fail before it is read. Reading it reports that.
    content.on("error", () => {});
    const { signal } = transfer;
    const time = compactTimestamp(details.createdAt);
    const id = `${details.instance.replace(/[^\w-]/g, "-")}-${time}-${randomBytes(3).toString("hex")}`;
    try {
      const stored = await this.#writeVerified(`${id}.age`, content, transfer);
      const recipients = new Set([(await this.ownRecipient()) ?? [], this.#recipients].flat());
      const readers = [...recipients].map((recipient) => recipient.slice(0, READER_LENGTH));
      const backup = backupSchema.parse({ ...details, format: BACKUP_FORMAT, id, readers, ...stored });
      await this.#storage
        .writeText(`${id}.json`, `${JSON.stringify(backup, null, 2)}\n`, signal)
        .catch(async (error) => {
          await this.remove(id, cleanupSignal()).catch(() => {});
          throw error;
        });
      await this.#sweep(id, signal).catch(() => {});
      return backup;
    } catch (cause) {
      if (cause instanceof CreelError || signal?.aborted) throw cause;
      const message = `The backup of ${details.instance} was not saved in ${this.#storage.place}: ${messageOf(cause)}.`;
      throw new CreelError("backup_failed", message, { hint: "Check that place and the instance, then retry.", cause });
    } finally {
      content.destroy();
    }
  }

  /** Newest first. */
  async list(signal?: AbortSignal): Promise<Backup[]> {
    const files = await this.#storage.list(signal).catch((error: unknown) => {
      throw unreadable(this.#storage.place, error, signal);
    });
    const small = files.filter(({ name }) => /^[^.]+\.(json|proven)$/.test(name) && ID.test(idOf(name)));
    const reads = new PQueue({ concurrency: READS_AT_ONCE });
    const read = async ({ name, version }: StoredFile) => {
      const known = this.#texts.get(name);
      return [name, known?.version === version ? known : { version, text: await this.#read(name, signal) }] as const;
    };
    const texts = new Map(await reads.addAll(small.map((file) => () => read(file))).finally(() => reads.clear()));
    this.#texts = texts;
    const backups = [...texts.keys()].sort().flatMap((name) => {
      const [id, sidecar] = [idOf(name), texts.get(name)?.text];
      if (!name.endsWith(".json") || sidecar === undefined) return [];
      return { ...this.#parse(id, sidecar), ...this.#proof(id, texts.get(`${id}.proven`)?.text) };
    });
    return backups.sort((a, b) => b.createdAt - a.createdAt);
  }

  /** The whole file is checked first, so that a restore never starts on half a backup. */
  async open(id: string, { signal, onProgress }: Transfer = {}): Promise<Readable> {
    const sidecar = ID.test(id) ? await this.#read(`${id}.json`, signal) : undefined;
    if (sidecar === undefined) throw notFound(id, this.#storage.place);
    const backup = this.#parse(id, sidecar);
    const archive = `${id}.age`;
    const report = (stage: TransferProgress["stage"]) => (bytes: number) =>
      onProgress?.({ stage, bytes, total: backup.size });
    const { sha256 } = await measure(this.#storage.read(archive, signal), report("checking")).catch((error) => {
      throw unreadable(this.#path(archive), error, signal);
    });
    if (sha256 !== backup.sha256) throw damaged(this.#path(archive));
    const content = await decrypt(new Meter().pass(this.#storage.read(archive, signal), report("reading")), this.#keys);
    if (content) return Readable.from(content, { objectMode: false });
    throw wrongKey(backup);
  }

  /** Notes that a restore of this backup worked. The note is a file of its own, so it cannot bring a removed backup back. */
  async markProven(id: string, at: number, signal?: AbortSignal): Promise<void> {
    if (!ID.test(id)) throw notFound(id, this.#storage.place);
    if ((await this.#read(`${id}.json`, signal)) === undefined) return;
    await this.#storage.writeText(`${id}.proven`, `${JSON.stringify({ format: PROOF_FORMAT, at })}\n`, signal);
  }

  /** Removing a backup that is already gone is not an error. */
  async remove(id: string, signal?: AbortSignal): Promise<void> {
    if (!ID.test(id)) throw notFound(id, this.#storage.place);
    for (const extension of ["json", "age", "proven"]) await this.#storage.remove(`${id}.${extension}`, signal);
  }

  #path(name: string): string {
    return `${this.#storage.place}/${name}`;
  }

  #read(name: string, signal: AbortSignal | undefined): Promise<string | undefined> {
    return this.#storage.readText(name, signal).catch((error: unknown) => {
      throw unreadable(this.#path(name), error, signal);
    });
  }

  async #writeVerified(archive: string, content: Readable, { signal, onProgress }: Transfer): Promise<Measure> {
    const key = await this.key(signal);
    const [plain, encrypted] = [new Meter(), new Meter()];
    const source = plain.pass(content, (bytes) => onProgress?.({ stage: "saving", bytes, total: undefined }));
    const file = encrypted.pass(await encrypt(source, [await recipientOf(key), ...this.#recipients]));
    const verify = async (stored: AsyncIterable<Uint8Array>) => {
      const { size: total, sha256 } = plain.result();
      if (total === 0) throw new Error("it is empty");
      const readBack = await decrypt(stored, [key]);
      const found = readBack && (await measure(readBack, (bytes) => onProgress?.({ stage: "checking", bytes, total })));
      if (found?.sha256 !== sha256) throw new Error("it did not read back as it was written");
    };
    await this.#storage.write(archive, file, verify, signal);
    return encrypted.result();
  }

  #parse(id: string, text: string): Backup {
    const [file, sidecar] = [this.#path(`${id}.json`), parseJson(text)];
    assertFormat(file, backupSchema.pick({ format: true }).safeParse(sidecar).data?.format ?? 0, BACKUP_FORMAT);
    const backup = backupSchema.safeParse(sidecar).data;
    if (!backup) throw damaged(file);
    return { ...backup, id };
  }

  /** A damaged note proves nothing, and is no reason to hide its backup. */
  #proof(id: string, text: string | undefined): Pick<Backup, "provenAt"> {
    const { format = 0, at } = proofSchema.partial().safeParse(parseJson(text)).data ?? {};
    assertFormat(this.#path(`${id}.proven`), format, PROOF_FORMAT);
    return at === undefined ? {} : { provenAt: at };
  }

  /**
   * Clears what killed runs left behind: at once for the instance of this new backup, and after a day for others, whose
   * drafts may be in use. Age is judged against the new file, so by the storage's own clock.
   */
  async #sweep(newest: string, signal: AbortSignal | undefined): Promise<void> {
    const files = await this.#storage.list(signal);
    const names = new Set(files.map(({ name }) => name));
    const cutoff = (files.find(({ name }) => name === `${newest}.json`)?.modifiedAt ?? 0) - DAY;
    for (const { name, modifiedAt } of files) {
      const id = idOf(name);
      const listed = names.has(`${id}.json`);
      if (name === `${id}.proven` && ID.test(id) && !listed) await this.#storage.remove(name, signal);
      const superseded = ID.exec(id)?.[1] === ID.exec(newest)?.[1] && id !== newest;
      if (!name.endsWith(PARTIAL) || !(listed || superseded || modifiedAt < cutoff)) continue;
      if (!listed && names.has(`${id}.age`)) await this.#storage.remove(`${id}.age`, signal);
      await this.#storage.discard(name, signal);
    }
  }
}

/** Whether a backup was encrypted to this public age key. Undefined for one that does not say. */
export function isReadableBy({ readers }: Backup, recipient: string): boolean | undefined {
  return readers?.includes(recipient.slice(0, READER_LENGTH));
}

function idOf(name: string): string {
  return name.split(".")[0] ?? "";
}

function notFound(id: string, place: string): CreelError {
  return usageError(
    "unknown_backup",
    `There is no backup ${JSON.stringify(id)} in ${place}.`,
    "Use an id from `creel backup list`.",
  );
}

function wrongKey({ id, createdAt, readers = [] }: Backup): CreelError {
  const fleets = `Use the key that the fleet had at ${timestamp(createdAt)}: its CREEL_BACKUP_KEY, or else its SSH key, which is usually .creel/id_ed25519.`;
  const named = list(readers.map((reader) => `${reader}…`));
  return new CreelError("wrong_backup_key", `The backup ${id} is intact, but was encrypted with another key.`, {
    hint: named
      ? `${fleets} It was encrypted to ${named}. A recipient sets CREEL_BACKUP_KEY to their AGE-SECRET-KEY line.`
      : fleets,
  });
}

function damaged(file: string): CreelError {
  return new CreelError("backup_damaged", `${file} is damaged: it is no longer what Creel wrote.`, {
    hint: "Replace it with a good copy, or move it elsewhere and use another backup.",
  });
}

function unreadable(path: string, cause: unknown, signal: AbortSignal | undefined): unknown {
  if (cause instanceof CreelError || signal?.aborted) return cause;
  return new CreelError("backup_unreadable", `${path} cannot be read: ${messageOf(cause)}.`, {
    hint: "Check that it is there, and its permissions.",
    cause,
  });
}
