import { existsSync, lstatSync } from "node:fs";
import { copyFile, cp, mkdir, mkdtemp, rename, rm, symlink, writeFile } from "node:fs/promises";
import { dirname, join, posix } from "node:path";
import { Readable } from "node:stream";
import { create, type ReadEntry, Unpack } from "tar";
import { CreelError, hasCode, messageOf, usageError } from "./errors.ts";

/** The parser inflates all that it is given at once, and gzip can make a thousand bytes of one. */
const SLICE = 2 ** 14;

/**
 * A private temporary folder for files that come from elsewhere and are not trusted. Its symbolic links are only noted
 * until `makeLinks`, so that no read or write in it can reach a file outside. Paths are relative to the folder.
 */
export class FileTree implements AsyncDisposable {
  readonly #dir: string;
  readonly #links = new Map<string, string>();

  /** Makes a new folder whose path starts with `prefix`. */
  static async create(prefix: string): Promise<FileTree> {
    return new FileTree(await mkdtemp(prefix));
  }

  private constructor(dir: string) {
    this.#dir = dir;
  }

  /** The path on this machine. */
  locate(path: string): string {
    return join(this.#dir, confined(path));
  }

  /** Whether a file or a folder is there. A link is neither. */
  has(path: string): boolean {
    return existsSync(this.locate(path));
  }

  linkAt(path: string): string | undefined {
    return this.#links.get(confined(path));
  }

  /** Each link at or below a path, with its target. */
  linksIn(folder: string): [string, string][] {
    return [...this.#links].filter(([path]) => `${path}/`.startsWith(`${confined(folder)}/`));
  }

  /** Unpacks a tar, gzipped or not, into a new folder. `name` is what an error calls it. */
  async extract(tar: AsyncIterable<Buffer>, folder: string, name: string): Promise<void> {
    await this.remove(folder);
    await mkdir(this.locate(folder), { recursive: true });
    const copies: [string, string][] = [];
    const placeOf = (path: string) => confined(posix.join(folder, confined(path)));
    const take = (entry: ReadEntry): boolean => {
      const place = placeOf(entry.path);
      if (entry.type === "SymbolicLink") this.#links.set(place, entry.linkpath ?? "");
      if (entry.type === "Link") copies.push([placeOf(entry.linkpath ?? ""), place]);
      entry.mode = ((entry.mode ?? 0) & 0o755) | 0o600;
      return ["File", "OldFile", "ContiguousFile", "Directory"].includes(entry.type);
    };
    try {
      await unpack(tar, this.locate(folder), take);
      for (const [from, to] of copies) {
        const target = this.#links.get(from);
        await mkdir(dirname(this.locate(to)), { recursive: true });
        if (target === undefined) await copyFile(this.locate(from), this.locate(to));
        else this.#links.set(to, target);
      }
      for (const [path] of this.linksIn(folder)) {
        if (this.has(path) || this.#isBelowLink(path))
          throw new Error(`it has files below its link ${posix.relative(folder, path)}`);
      }
    } catch (cause) {
      if (cause instanceof CreelError && cause.code !== "bad_path") throw cause;
      if (hasCode(cause, "ENOSPC")) {
        throw new CreelError("disk_full", `There is no room for ${name} in ${dirname(this.#dir)}.`, {
          hint: "Free some space there, then run the command again.",
        });
      }
      const problem = messageOf(cause).replace(/\.$/, "");
      throw usageError("bad_archive", `${name} cannot be unpacked: ${problem}.`, "Make the archive again.");
    }
  }

  async write(path: string, content: string | Buffer): Promise<void> {
    await this.#makeRoom(path);
    await writeFile(this.locate(path), content, { mode: 0o600 });
  }

  /** Replaces what is at `to`, as does `move`. */
  async copy(from: string, to: string): Promise<void> {
    await this.#makeRoom(to);
    await cp(this.locate(from), this.locate(to), { recursive: true, preserveTimestamps: true });
    this.#copyLinks(from, to);
  }

  async move(from: string, to: string): Promise<void> {
    await this.#makeRoom(to);
    if (this.has(from)) await rename(this.locate(from), this.locate(to));
    this.#copyLinks(from, to);
    await this.remove(from);
  }

  async remove(path: string): Promise<void> {
    await rm(this.locate(path), { recursive: true, force: true });
    for (const [link] of this.linksIn(path)) this.#links.delete(link);
  }

  /** After this, a path in the folder may lead outside. A link whose place has been taken is dropped. */
  async makeLinks(folder: string, retarget = (target: string) => target): Promise<void> {
    const links = this.linksIn(folder);
    // Every folder is made first, so that none is made through a link, even where file names ignore case.
    for (const [path] of links) await mkdir(dirname(this.locate(path)), { recursive: true });
    for (const [path, target] of links) {
      const isFree = !lstatSync(this.locate(path), { throwIfNoEntry: false });
      if (isFree && target !== "") await symlink(retarget(target), this.locate(path));
    }
  }

  /** A gzipped tar of one folder at the top, with its links. */
  async pack(folder: string): Promise<Readable> {
    await this.makeLinks(folder);
    return Readable.from(create({ cwd: this.#dir, gzip: true, strict: true }, [folder]), { objectMode: false });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await rm(this.#dir, { recursive: true, force: true, maxRetries: 3 });
  }

  #isBelowLink(path: string): boolean {
    const parent = posix.dirname(path);
    return parent !== "." && (this.#links.has(parent) || this.#isBelowLink(parent));
  }

  #copyLinks(from: string, to: string): void {
    for (const [path, target] of this.linksIn(from))
      this.#links.set(confined(to) + path.slice(confined(from).length), target);
  }

  async #makeRoom(path: string): Promise<void> {
    await this.remove(path);
    await mkdir(dirname(this.locate(path)), { recursive: true });
  }
}

function confined(path: string): string {
  if (!path.startsWith("/") && !path.split("/").includes("..")) return posix.normalize(path).replace(/\/$/, "");
  throw usageError("bad_path", `The path ${JSON.stringify(path)} leaves its folder.`, "Write it without `..`.");
}

/** The unpacker is no stream that `pipeline` can drive: it may close before it has been ended. */
async function unpack(tar: AsyncIterable<Buffer>, cwd: string, take: (entry: ReadEntry) => boolean): Promise<void> {
  const errors: unknown[] = [];
  let closed = false;
  let wake = () => {};
  const fail = (error: unknown) => {
    errors.push(error);
    wake();
    return false;
  };
  const filter = (_: string, entry: object) => {
    try {
      return errors.length === 0 && take(entry as ReadEntry);
    } catch (error) {
      return fail(error);
    }
  };
  const unpacker = new Unpack({ cwd, filter, strict: true, preserveOwner: false }).on("error", fail);
  unpacker.on("drain", () => wake());
  unpacker.on("close", () => {
    closed = true;
    wake();
  });
  const nextEvent = async () => {
    if (errors.length === 0 && !closed) await new Promise<void>((resolve) => (wake = resolve));
    if (errors.length > 0) throw errors[0];
  };
  for await (const chunk of tar) {
    for (let at = 0; at < chunk.length; at += SLICE) {
      if (!unpacker.write(chunk.subarray(at, at + SLICE)) || errors.length > 0) await nextEvent();
    }
  }
  unpacker.end();
  do await nextEvent();
  while (!closed);
}
