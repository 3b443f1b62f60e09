import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, fstatSync, openSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { z } from "zod";
import { hasCode } from "../../support/errors.ts";
import { readStored, writeStored } from "../files.ts";

const CREDENTIALS_FORMAT = 1;
const Credentials = z.object({ format: z.number(), key: z.string(), secret: z.string() });

/** A sandbox's folder, as the place where its daemon and the commands meet. */
export class Home implements Disposable {
  readonly dir: string;
  readonly log: string;
  /** A socket's path may have only 107 bytes, so it goes through the open folder, however deep that lies. */
  readonly socket: string;
  readonly #descriptor: number;

  constructor(dir: string) {
    this.dir = dir;
    this.log = join(dir, "daemon.log");
    this.#descriptor = openSync(dir, "r");
    this.socket = `/proc/self/fd/${this.#descriptor}/control.sock`;
  }

  /** The right to run this folder's servers: an abstract socket, which the kernel frees when its holder dies. */
  async tryLock(): Promise<Disposable | undefined> {
    const { dev, ino } = fstatSync(this.#descriptor, { bigint: true });
    const lock = createServer((socket) => socket.destroy());
    try {
      await once(lock.listen(`\0creel-sandbox-${dev}-${ino}`), "listening");
      return { [Symbol.dispose]: () => void lock.close() };
    } catch (error) {
      if (hasCode(error, "EADDRINUSE")) return undefined;
      throw error;
    }
  }

  async isVacant(): Promise<boolean> {
    using lock = await this.tryLock();
    return lock !== undefined;
  }

  /** Made on first use, which is by the daemon, under the lock. */
  credentials(): { key: string; secret: string } {
    const path = join(this.dir, "credentials.json");
    const stored = readStored(path, CREDENTIALS_FORMAT, Credentials);
    const credentials = stored ?? {
      format: CREDENTIALS_FORMAT,
      key: `rsk_${randomBytes(16).toString("hex")}`,
      secret: randomBytes(32).toString("hex"),
    };
    if (!stored) writeStored(path, credentials);
    return { key: credentials.key, secret: credentials.secret };
  }

  [Symbol.dispose](): void {
    closeSync(this.#descriptor);
  }
}
