import { buffer } from "node:stream/consumers";
import { z } from "zod";
import type { Check } from "../config/types.ts";
import { isSeed } from "../launcher/workspace-files.ts";
import { shortHash } from "../support/hash.ts";

export const RELEASE_FORMAT = 2;

const check: z.ZodType<Check> = z.union([
  z.object({ skill: z.string() }),
  z.object({ prompt: z.string(), expect: z.string().optional() }),
  z.object({ http: z.string() }),
  z.object({ run: z.string() }),
  z.object({ channel: z.string() }),
]);

/** What can differ between the instances of a pool. Format 1 has no `config`, `skillsFolder` or `workspace`. */
const variantSchema = z.object({
  /** A hash of all that the gateway reads only at its start. Moving between releases that share it needs no restart. */
  runtime: z.string(),
  /** The path of the OpenClaw config. */
  config: z.string().optional(),
  skillsFolder: z.string().optional(),
  /** Each folder is relative to `skillsFolder`. */
  skills: z.array(z.object({ name: z.string(), folder: z.string() })),
  /** For each path in the agent's workspace, the path of the file that is shipped there. */
  workspace: z.record(z.string(), z.string()).optional(),
  /** Secrets that the config reads from the secrets file, so that a new value needs only a reload. */
  reloadableSecrets: z.array(z.string()),
});
export type ManifestVariant = z.infer<typeof variantSchema>;

/** `release.json`, at the top of every release folder. */
export const manifestSchema = z.object({
  format: z.number(),
  /** The first 12 hex digits of the hash of everything else here. */
  id: z.string().regex(/^[0-9a-f]{12}$/),
  openclaw: z.string(),
  /** The gateway's `TZ`. */
  timezone: z.string().optional(),
  ...variantSchema.shape,
  /** By full name, what replaces those keys for an instance that has files of its own. See `forInstance`. */
  instances: z.record(z.string(), variantSchema).optional(),
  /** Plugins as npm specs, which the host installs. Plugins from folders and tarballs are files under `plugins/`. */
  npmPlugins: z.array(z.string()),
  /** The names of the declared secrets. The gateway gets no others, whatever the host still holds for a rollback. */
  secrets: z.array(z.string()),
  /** The checks travel with the release, so that any machine can verify it after a rollback or a wake. */
  smoke: z.array(check),
  /** By path: `openclaw.json`, `launcher/…`, `plugins/…`, `skills/…`, `workspace/…` and `instances/<name>/…`. */
  files: z.record(z.string(), z.object({ sha256: z.string(), size: z.number(), executable: z.boolean() })),
});
export type Manifest = z.infer<typeof manifestSchema>;

/** False when the manifest was rewritten, say to cover an edit to a file. */
export function matchesItsId({ id, ...content }: Manifest): boolean {
  return shortHash(content) === id;
}

/** An immutable bundle, whether built from the working tree or fetched from a host. */
export interface Release {
  manifest: Manifest;
  /** A file in pieces. It fails before it ends if the file is not what the manifest says. */
  stream(path: string): AsyncIterable<Buffer>;
  /** A file whole, for one that is known to be small. */
  read(path: string): Promise<Buffer>;
}

export function releaseFrom(manifest: Manifest, stream: Release["stream"]): Release {
  return { manifest, stream, read: async (path) => buffer(stream(path)) };
}

/** The SHA-256 of each workspace file that belongs to the release, by its path in the workspace. Seeds do not. */
export function shippedHashes({ workspace = {}, files }: Manifest): Map<string, string> {
  const shipped = Object.entries(workspace).filter(([path]) => !isSeed(path));
  return new Map(shipped.map(([path, stored]) => [path, files[stored]?.sha256 ?? ""]));
}
