import { randomUUID } from "node:crypto";
import { open, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";

export const PARTIAL = ".partial";

/** Writes a private file that appears whole and on disk, or not at all. `accept` may refuse it by throwing. */
export async function writeAtomically(
  path: string,
  content: string | AsyncIterable<Uint8Array>,
  accept?: (draft: string) => Promise<void>,
): Promise<void> {
  const draft = `${path}.${randomUUID()}${PARTIAL}`;
  try {
    await writeFile(draft, content, { mode: 0o600, flag: "wx", flush: true });
    await accept?.(draft);
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  await using folder = await open(dirname(path));
  // Some network file systems cannot sync a folder, and make renames durable by themselves.
  await folder.sync().catch(() => {});
}
