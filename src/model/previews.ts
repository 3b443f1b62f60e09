import type { Server } from "../providers/provider.ts";
import { byNumbers } from "../support/words.ts";
import { identify } from "./instance.ts";
import { marksOf } from "./labels.ts";

/** A short-lived copy of an instance. It is no member of any pool, so nothing that works on instances sees it. */
export interface Preview {
  name: string;
  pool: string;
  /** The instance whose backup it started from. */
  from: string | undefined;
  release: string | undefined;
  expiresAt: number;
  server: Server;
}

export function isPreview(server: Server): boolean {
  return marksOf(server).preview !== undefined;
}

export function previewsAmong(servers: readonly Server[]): Preview[] {
  return servers
    .filter(isPreview)
    .map((server) => {
      const { preview: pool = "", source: from, release, expiresAt } = marksOf(server);
      // A label that is missing or damaged must not keep a server on the bill for ever.
      return { name: identify(server).name, pool, from, release: release?.release, expiresAt: expiresAt || 0, server };
    })
    .sort((a, b) => byNumbers(a.name, b.name));
}
