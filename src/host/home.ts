import { z } from "zod";
import { GATEWAY_TOKEN } from "../openclaw/gateway.ts";
import { parseJson } from "../support/json.ts";
import { Secret } from "../support/secret.ts";
import { unlessAborted } from "../support/settle.ts";
import type { Secrets } from "./host.ts";
import type { Platform } from "./platform.ts";
import { type Script, sh } from "./shell.ts";
import type { Connection } from "./ssh/connection.ts";
import { type ExecOptions, exec, stdoutOf } from "./ssh/exec.ts";
import { ResidentShell, type RunOptions } from "./ssh/resident.ts";

/** The version of the whole layout, kept in the file `creel-format`, which also marks the folder as Creel's. */
export const HOME_FORMAT = 1;

/**
 * Makes `$scratch`, a folder on the home's own disk that goes when the script ends. A killed script's goes later.
 * Signals are ignored while the folder is made and removed, or one could end the script with the folder left.
 */
export const SCRATCH = sh`
remove_scratch() { trap '' HUP INT PIPE TERM; rm -rf "$scratch"; }
trap '' HUP INT PIPE TERM
scratch=$(mktemp -d "$home/tmp/XXXXXXXX")
trap remove_scratch EXIT
trap 'remove_scratch; exit 1' HUP INT PIPE TERM`;

const secretsSchema = z.record(z.string(), z.string());

/** Creel's folder on a host, and the way to work in it: always as the gateway's user. */
export class Home {
  readonly connection: Connection;
  readonly platform: Platform;
  /** The stamp that the last switch replaced. A mended release keeps its id, so only this tells old from new. */
  formerStamp: string | undefined;
  /** The latest inspection, which reads the secrets too. It never rejects. */
  inspection: Promise<unknown> | undefined;
  #shell: ResidentShell | undefined;
  #secrets: Secrets | undefined;
  #secretWrites = 0;

  constructor(connection: Connection, platform: Platform) {
    this.connection = connection;
    this.platform = platform;
  }

  get name(): string {
    return this.connection.name;
  }

  /** It has all the privilege that the login has. One that has ended is replaced. */
  get shell(): ResidentShell {
    if (!this.#shell || this.#shell.ended.aborted) {
      this.#shell = new ResidentShell(this.connection, { wrap: this.platform.asOwner });
    }
    return this.#shell;
  }

  /** Gives the stdout of a script that ends soon and leaves no process behind. It runs in `shell`. */
  async ask(doing: string, script: Script, options: RunOptions & { secretOutput?: boolean }): Promise<string> {
    return stdoutOf(this.name, doing, await this.shell.run(script, options), options);
  }

  async token(signal: AbortSignal): Promise<Secret | undefined> {
    await this.learnSecrets(signal);
    return this.#secrets?.[GATEWAY_TOKEN];
  }

  /** Runs the script in the home, whose path is `$home`. */
  script(script: Script): Script {
    return this.platform.asGatewayUser(sh`home=${this.platform.home}; umask 077; cd "$home"; ${script}`);
  }

  /** Runs a script in the home, on a channel of its own. */
  exec(doing: string, script: Script, options: ExecOptions): Promise<string> {
    return exec(this.connection, doing, this.script(script), options);
  }

  /** Atomic and durable. */
  async writeJson(file: string, value: unknown, signal: AbortSignal, onSuccess?: Script): Promise<void> {
    const script = sh`
      draft=tmp/$$.json
      dd of="$draft" conv=fsync status=none && mv -fT "$draft" ${file} && exec sync .
      rm -f "$draft"
      exit 1`;
    await this.ask(`write ${file}`, this.script(script), { stdin: JSON.stringify(value), signal, onSuccess });
  }

  async writeSecrets(secrets: Secrets, signal: AbortSignal): Promise<void> {
    const values = Object.entries(secrets).map(([name, secret]) => [name, secret.reveal()]);
    await this.writeJson("secrets.json", Object.fromEntries(values), signal);
    this.#secrets = secrets;
    this.#secretWrites++;
  }

  get secretWrites(): number {
    return this.#secretWrites;
  }

  /** Takes in the text of `secrets.json`. A damaged file counts as empty, so that the next `up` writes it again. */
  adoptSecrets(text: string | undefined, writesBeforeRead = 0): Secrets {
    const values = Object.entries(secretsSchema.safeParse(parseJson(text)).data ?? {});
    const secrets = Object.fromEntries(values.map(([name, value]) => [name, new Secret(value)]));
    // The controller inspects hosts while it changes them, and a read that a write overtook must not undo it.
    if (writesBeforeRead === this.#secretWrites) this.#secrets = secrets;
    return secrets;
  }

  /** `redact` masks only what it has seen, so this comes before showing anything that the gateway's user prints. */
  async learnSecrets(signal: AbortSignal): Promise<void> {
    if (!this.#secrets && this.inspection) await unlessAborted(this.inspection, signal);
    if (this.#secrets) return;
    const { platform } = this;
    const read = platform.asGatewayUser(sh`cat ${platform.home}/secrets.json 2>/dev/null || :`);
    const script = sh`if ${platform.hasGatewayUser}; then ${read}; fi`;
    this.adoptSecrets(await this.ask("read its secrets", script, { signal, secretOutput: true }));
  }
}
