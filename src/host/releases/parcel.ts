import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { Header, Parser, Pax } from "tar";
import type { Manifest, Release } from "../release.ts";
import { manifestText } from "./fingerprint.ts";

const BLOCK = 512;

/** A whole pool moves between the same two releases, so each parcel is packed once. */
const packed = new WeakMap<Release, Map<string | undefined, Promise<Buffer>>>();

/** A gzipped tar with what `base` lacks under `release/`, and in `kept` the paths to copy from `base`. */
export function parcel(release: Release, base: Manifest | undefined): Promise<Buffer> {
  const byBase = packed.get(release) ?? new Map<string | undefined, Promise<Buffer>>();
  packed.set(release, byBase);
  const known = byBase.get(base?.id);
  if (known) return known;
  const made = pipeline(entries(release, base), createGzip(), buffer);
  byBase.set(base?.id, made);
  made.catch(() => byBase.delete(base?.id));
  return made;
}

async function* entries(release: Release, base: Manifest | undefined): AsyncGenerator<Buffer> {
  let kept = "";
  for (const [path, { sha256, executable }] of Object.entries(release.manifest.files)) {
    const had = base?.files[path];
    if (had?.sha256 === sha256 && had.executable === executable) kept += `${path}\0`;
    else yield entry(`release/${path}`, await release.read(path), executable);
  }
  yield entry("release/release.json", Buffer.from(manifestText(release.manifest)), false);
  yield entry("kept", Buffer.from(kept), false);
  yield Buffer.alloc(2 * BLOCK);
}

function entry(path: string, content: Buffer, executable: boolean): Buffer {
  const header = new Header({ path, type: "File", size: content.length, mode: executable ? 0o755 : 0o644 });
  const block = Buffer.alloc(BLOCK);
  const extended = header.encode(block) ? [new Pax({ path }).encode()] : [];
  return Buffer.concat([...extended, block, content, Buffer.alloc(-content.length & (BLOCK - 1))]);
}

/** The files of a tar, by path. Nothing touches this machine's disk. */
export async function unpack(tar: AsyncIterable<Buffer>): Promise<Map<string, Buffer>> {
  const files = new Map<string, Buffer>();
  const parser = new Parser({
    onReadEntry(file) {
      const chunks: Buffer[] = [];
      file.on("data", (chunk) => chunks.push(chunk));
      file.on("end", () => files.set(file.path.replace(/^\.\//, ""), Buffer.concat(chunks)));
    },
  });
  const parsed = new Promise((resolve, reject) => parser.on("end", resolve).on("error", reject));
  const fed = async () => {
    for await (const chunk of tar) parser.write(chunk);
    parser.end();
  };
  await Promise.all([parsed, fed()]);
  return files;
}
