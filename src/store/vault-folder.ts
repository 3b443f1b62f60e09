import { createReadStream } from "node:fs";
import { mkdir, readdir, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { hasCode } from "../support/errors.ts";
import { readIfPresent } from "../support/files.ts";
import { writeAtomically } from "./atomic-file.ts";
import type { Storage } from "./vault-storage.ts";

/** Backups in a folder, which is made when the first is saved. */
export function folderStorage(dir: string): Storage {
  const create = () => mkdir(dir, { recursive: true, mode: 0o700 });
  const remove = (name: string) => rm(join(dir, name), { force: true });
  const noneIfMissing = (error: unknown) => (hasCode(error, "ENOENT") ? [] : Promise.reject(error));
  const describe = (name: string) =>
    stat(join(dir, name)).then(
      ({ mtimeMs, ino, size }) => [{ name, modifiedAt: mtimeMs, version: `${ino} ${mtimeMs} ${size}` }],
      noneIfMissing,
    );
  return {
    place: dir,
    async check() {},
    list: async () => (await Promise.all((await readdir(dir).catch(noneIfMissing)).map(describe))).flat(),
    readText: (name) => readIfPresent(join(dir, name)),
    async writeText(name, text) {
      await create();
      await writeAtomically(join(dir, name), text);
    },
    read: (name, signal) => chunksOf(join(dir, name), signal),
    async write(name, content, accept, signal) {
      await create();
      await writeAtomically(join(dir, name), content, (draft) => accept(chunksOf(draft, signal)));
    },
    discard: remove,
    remove,
  };
}

/** The file is opened only once somebody reads. */
async function* chunksOf(path: string, signal: AbortSignal | undefined): AsyncGenerator<Uint8Array> {
  yield* createReadStream(path, { signal });
}
