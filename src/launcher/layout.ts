import { createHash } from "node:crypto";
import { join } from "node:path";

/** `host.json`: what `prepare` tells the launcher about this host. */
export interface HostSettings {
  gatewayPort: number;
  exposure?: { address: string; trustedProxies: string[] } | undefined;
}

/** What can differ between the instances of a pool. `config` and the values of `workspace` are paths in the release. */
interface Variant {
  runtime: string;
  config: string;
  skillsFolder: string;
  skills: { name: string; folder: string }[];
  workspace: Record<string, string>;
  reloadableSecrets: string[];
}

/** The part of `release.json` that the launcher reads. */
export interface Bundle extends Variant {
  id: string;
  openclaw: string;
  timezone?: string;
  npmPlugins: string[];
  secrets: string[];
  instances?: Record<string, Variant>;
  files: Record<string, { sha256: string; executable: boolean }>;
}

/** A release's manifest as one instance runs it: with that instance's own config, skills and workspace, if it has any. */
export function forInstance<Manifest extends { instances?: Record<string, object> | undefined }>(
  manifest: Manifest,
  instance: string,
): Manifest {
  const own = manifest.instances?.[instance];
  return own ? { ...manifest, ...own } : manifest;
}

/** Tells a supervisor that starting again would not help. OpenClaw uses the same code. */
export const EXIT_CONFIG = 78;

/** The folder, among the runtimes, whose `node_modules` holds this version of OpenClaw. */
export function openclawFolder(version: string): string {
  return `openclaw-${version}`;
}

export function pluginFolder(spec: string): string {
  return `plugin-${shortDigest(spec)}`;
}

export function runtimesOf(home: string): string {
  return process.env.CREEL_RUNTIMES || join(home, "runtimes");
}

export function openclawPackage(home: string, version: string): string {
  return join(runtimesOf(home), openclawFolder(version), "node_modules/openclaw");
}

export function shortDigest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 16);
}
