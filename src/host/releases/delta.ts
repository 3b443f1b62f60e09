import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import PQueue from "p-queue";
import { Header, Pax } from "tar";
import { SECOND } from "../../support/clock.ts";
import { Spool } from "../../support/spool.ts";
import type { Manifest, Release } from "../release.ts";
import { manifestText } from "./fingerprint.ts";

const BLOCK = 512;

/** A whole pool moves between the same two releases, so each delta is packed once. */
const packed = new WeakMap<Release, Map<string | undefined, Promise<Spool>>>();

/** A gzipped tar with what `base` lacks under `release/`, and in `kept` the paths to copy from `base`. */
export function packDelta(release: Release, base: Manifest | undefined): Promise<Spool> {
  const byBase = packed.get(release) ?? new Map<string | undefined, Promise<Spool>>();
  packed.set(release, byBase);
  const known = byBase.get(base?.id);
  if (known) return known;
  const made = pipeline(entries(release, base), createGzip(), Spool.from);
  byBase.set(base?.id, made);
  made.catch(() => byBase.delete(base?.id));
  return made;
}

/** Each upload holds a few megabytes while it runs, and this many fill any link. */
const uploads = new PQueue({ concurrency: 8 });
/** A host that takes nothing for this long holds up no other. */
const STALLED_AFTER = 20 * SECOND;

/** Reads a delta once few enough others are being read, so that memory does not grow with the number of hosts. */
export async function* inTurn(delta: Spool): AsyncGenerator<Buffer> {
  const [turn, end] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  void uploads.add(() => {
    turn.resolve();
    return end.promise;
  });
  try {
    await turn.promise;
    using stalled = setTimeout(end.resolve, STALLED_AFTER);
    for await (const chunk of delta.read()) {
      yield chunk;
      stalled.refresh();
    }
  } finally {
    end.resolve();
  }
}

async function* entries(release: Release, base: Manifest | undefined): AsyncGenerator<Buffer> {
  let kept = "";
  for (const [path, { sha256, size, executable }] of Object.entries(release.manifest.files)) {
    const had = base?.files[path];
    if (had?.sha256 === sha256 && had.executable === executable) kept += `${path}\0`;
    else yield* entry(`release/${path}`, size, executable, release.stream(path));
  }
  yield* textEntry("release/release.json", manifestText(release.manifest));
  yield* textEntry("kept", kept);
  yield Buffer.alloc(2 * BLOCK);
}

function textEntry(path: string, text: string): AsyncGenerator<Buffer> {
  return entry(path, Buffer.byteLength(text), false, [Buffer.from(text)]);
}

async function* entry(
  path: string,
  size: number,
  executable: boolean,
  content: Iterable<Buffer> | AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const header = new Header({ path, type: "File", size, mode: executable ? 0o755 : 0o644 });
  const block = Buffer.alloc(BLOCK);
  if (header.encode(block)) yield new Pax({ path }).encode();
  yield block;
  yield* content;
  yield Buffer.alloc(-size & (BLOCK - 1));
}
