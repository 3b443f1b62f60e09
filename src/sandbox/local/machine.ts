import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFile, open, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import ssh2 from "ssh2";
import { MINUTE } from "../../support/clock.ts";
import type { FirstBoot } from "../cloud/state.ts";
import { type Endpoint, openEndpoint } from "../ssh/endpoint.ts";
import { copyTree, type Disk, formatDisk, layout, removeTree, shareCompileCache } from "./disk.ts";
import { OPENCLAW_PORT, type PortBlock } from "./ports.ts";
import { endProcesses, MARKER } from "./processes.ts";
import { readUserData } from "./user-data.ts";

export interface Site {
  /** What every server's processes get. */
  env: Record<string, string>;
  /** The folder in which all servers keep Node's compiled code. */
  compileCache: string;
  /** How long processes have between SIGTERM and SIGKILL. */
  grace: number;
  signal: AbortSignal;
}

function newHostKey(): string {
  for (;;) {
    // ssh2 mangles about one key in 256, those with a leading zero byte.
    const key = ssh2.utils.generateKeyPairSync("ed25519").private;
    if (!(ssh2.utils.parseKey(key) instanceof Error)) return key;
  }
}

/** One server: a folder, a block of ports, an SSH endpoint, and whatever processes carry its marker. */
export class Machine {
  readonly folder: string;
  readonly disk: Disk;
  readonly ports: PortBlock;
  readonly env: Record<string, string>;
  readonly #site: Site;
  #endpoint: Endpoint | undefined;

  constructor(folder: string, ports: PortBlock, site: Site) {
    this.folder = folder;
    this.disk = layout(join(folder, "disk"));
    this.ports = ports;
    this.#site = site;
    this.env = {
      ...site.env,
      [MARKER]: folder,
      HOME: this.disk.home,
      TMPDIR: this.disk.tmp,
      USER: "agent",
      OPENCLAW_GATEWAY_PORT: String(ports.gateway),
      CREEL_BOOT_DIR: this.disk.boot,
      CREEL_HOST_KEY_FILE: this.disk.hostKey,
    };
  }

  /** All servers share one loopback, so each has its own stand-in for OpenClaw's port. */
  realPort(port: number): number {
    return port === OPENCLAW_PORT ? this.ports.gateway : port;
  }

  async build(firstBoot: FirstBoot, image: string | undefined): Promise<void> {
    const { hostKey = newHostKey(), authorizedKeys, scripts } = readUserData(firstBoot);
    if (ssh2.utils.parseKey(hostKey) instanceof Error) throw new Error("The host key in user_data is not valid.");
    await (image ? copyTree(image, this.disk.root) : removeTree(this.disk.root));
    await formatDisk(this.disk);
    await writeFile(this.disk.hostKey, hostKey, { mode: 0o600 });
    await appendFile(this.disk.authorizedKeys, `\n${authorizedKeys.join("\n")}\n`, { mode: 0o600 });
    for (const [index, script] of scripts.entries()) {
      const path = join(this.folder, `user-data-${index + 1}`);
      await writeFile(path, script, { mode: 0o700 });
      await this.#launch(path, MINUTE);
    }
  }

  async boot(): Promise<void> {
    await shareCompileCache(this.disk, this.#site.compileCache);
    this.#endpoint ??= await openEndpoint(this);
    const programs = await readdir(this.disk.boot).catch(() => []);
    for (const name of programs.sort()) await this.#launch(join(this.disk.boot, name), 0);
  }

  async halt(): Promise<void> {
    this.#endpoint?.close();
    this.#endpoint = undefined;
    await endProcesses(this.folder, this.#site.grace);
  }

  disconnect(): void {
    this.#endpoint?.disconnect();
  }

  /** Starts a program and waits at most `patience` for it. As on a real server, its failure does not stop the boot. */
  async #launch(path: string, patience: number): Promise<void> {
    await using log = await open(join(this.folder, "boot.log"), "a", 0o600);
    const child = spawn("/bin/sh", ["-c", '[ -f "$0" ] && [ -x "$0" ] && exec "$0"', path], {
      cwd: this.disk.home,
      env: this.env,
      detached: true,
      stdio: ["ignore", log.fd, log.fd],
    });
    await once(child, "spawn");
    const signal = AbortSignal.any([this.#site.signal, AbortSignal.timeout(patience)]);
    await once(child, "exit", { signal }).catch(() => this.#site.signal.throwIfAborted());
  }
}
