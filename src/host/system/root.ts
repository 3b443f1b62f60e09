import type { Script } from "../shell.ts";
import type { Connection } from "../ssh/connection.ts";
import { exec } from "../ssh/exec.ts";
import { asRoot } from "./account.ts";

/** Root on one host, for one operation. */
export interface Root {
  /** The instance's name. */
  name: string;
  signal: AbortSignal;
  /** As `exec`. Stdout may be a file with credentials in it, so a failure shows only stderr. */
  run(doing: string, script: Script, stdin?: string): Promise<string>;
}

export function rootOn(connection: Connection, signal: AbortSignal): Root {
  return {
    name: connection.name,
    signal,
    run: (doing, script, stdin) => exec(connection, doing, asRoot(script), { signal, stdin, secretOutput: true }),
  };
}
