import { createHash } from "node:crypto";

/** `host.json`: what `prepare` tells the launcher about this host. */
export interface HostSettings {
  gatewayPort: number;
  exposure?: { address: string; trustedProxies: string[] } | undefined;
}

/** The part of `release.json` that the launcher reads. */
export interface Bundle {
  openclaw: string;
  runtime: string;
  skills: unknown[];
  npmPlugins: string[];
  secrets: string[];
  reloadableSecrets: string[];
}

/** Tells a supervisor that starting again would not help. OpenClaw uses the same code. */
export const EXIT_CONFIG = 78;

/** The folder, among the runtimes, whose `node_modules` holds this version of OpenClaw. */
export function openclawFolder(version: string): string {
  return `openclaw-${version}`;
}

export function pluginFolder(spec: string): string {
  return `plugin-${createHash("sha256").update(spec).digest("hex").slice(0, 16)}`;
}
