import type { Disk } from "../local/disk.ts";

/** What the SSH endpoint knows of its server. */
export interface Guest {
  readonly disk: Disk;
  readonly env: Record<string, string>;
  readonly ports: { ssh: number };
  realPort(port: number): number;
}
