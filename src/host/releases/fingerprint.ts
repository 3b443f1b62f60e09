import { z } from "zod";
import { assertFormat } from "../../support/errors.ts";
import { sha256 } from "../../support/hash.ts";
import { parseJson } from "../../support/json.ts";
import { type Manifest, manifestSchema, RELEASE_FORMAT } from "../release.ts";
import { sh } from "../shell.ts";

/**
 * Defines `fingerprint FOLDER`, which prints one hash of every file's path, content and executable bit. It moves into
 * the folder. Python writes `__pycache__` beside any skill that it runs, and that is no edit.
 */
export const FINGERPRINT = sh`
fingerprint() {
  cd "$1" 2>/dev/null || return 0
  find . -name __pycache__ -prune -o -type d -o ! -type f -printf 'other %p\0' \
    -o -exec sha256sum -z {} + -perm -u+x -printf 'executable %p\0' | LC_ALL=C sort -z | sha256sum
}`;

/** What `fingerprint` prints for an intact copy of the release, whose `release.json` holds `text`. */
export function fingerprintOf(manifest: Manifest, text: string): string {
  const files = Object.entries({ ...manifest.files, "release.json": { sha256: sha256(text), executable: false } });
  const records = files
    .filter(([path]) => !path.split("/").includes("__pycache__"))
    .flatMap(([path, file]) => [`${file.sha256}  ./${path}\0`, ...(file.executable ? [`executable ./${path}\0`] : [])])
    .map((record) => Buffer.from(record));
  return `${sha256(Buffer.concat(records.sort(Buffer.compare)))}  -`;
}

/** `release.json`, as Creel writes it. */
export function manifestText(manifest: Manifest): string {
  return `${JSON.stringify(manifest)}\n`;
}

/** Undefined for a missing or damaged manifest. */
export function readManifest(name: string, text: string | undefined): Manifest | undefined {
  const json = parseJson(text);
  assertFormat(`A release on ${name}`, formatOf(json), RELEASE_FORMAT);
  return manifestSchema.safeParse(json).data;
}

const formatSchema = z.object({ format: z.number() });

/** Read apart from the rest, which a later format may have changed. */
export function formatOf(json: unknown): number {
  return formatSchema.safeParse(json).data?.format ?? 0;
}
