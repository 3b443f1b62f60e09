import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { hostname, tmpdir, userInfo } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import PQueue from "p-queue";
import type { WrittenEndpoint } from "../../config/schema/host.ts";
import type { Env } from "../../config/types.ts";
import type { SshEndpoint } from "../../host/host.ts";
import { SECOND } from "../../support/clock.ts";
import { hasCode, messageOf } from "../../support/errors.ts";

/** Where `ssh` would go for a destination. */
export interface Route {
  endpoint: SshEndpoint;
  /** The `UserKnownHostsFile`s of every hop, besides the usual ones. */
  knownHosts: string[];
}

/** Each keyword of `ssh -G`, with its values. */
type Settings = Partial<Record<string, string[]>>;

const MOST_HOPS = 8;
/** `ssh -G` lists its default keys when the config names none, and nobody would name all of these. */
const DEFAULT_KEYS = ["id_rsa", "id_ecdsa", "id_ecdsa_sk", "id_ed25519", "id_ed25519_sk"].map((key) => `~/.ssh/${key}`);

/** The user's `~/.ssh/config`. OpenSSH itself reads it, so `Host`, `Match` and `Include` mean what they do to `ssh`. */
export class SshConfig {
  readonly file: string;
  readonly #home: string;
  readonly #env: Env;
  readonly #answers = new Map<string, Promise<Settings>>();
  readonly #running = new PQueue({ concurrency: 8 });

  constructor(home: string, env: Env) {
    this.file = join(home, ".ssh", "config");
    this.#home = home;
    this.#env = env;
  }

  /** With `direct`, the caller has a jump host of its own. Throws a plain error that says why the config is of no use. */
  async route(written: WrittenEndpoint, { direct = false } = {}): Promise<Route> {
    return this.#route(written, direct ? "none" : undefined, 0);
  }

  /** The `User` that the config gives this host in particular. That of `Host *` is not, nor is the local user's name. */
  async ownUser(written: WrittenEndpoint, otherwise: string): Promise<string> {
    const [own, general] = await Promise.all([
      this.#ask(argumentsOf(written), otherwise),
      this.#ask(["-o", "CanonicalizeHostname=no", "--", "no-such-host.invalid"], otherwise),
    ]);
    return own.user?.[0] === general.user?.[0] ? otherwise : (own.user?.[0] ?? otherwise);
  }

  /** `via` replaces the host's own `ProxyJump`, as it does for every hop of a list but the first. */
  async #route(written: WrittenEndpoint, via: string | undefined, hops: number): Promise<Route> {
    if (hops > MOST_HOPS) throw new Error("its ProxyJump settings form a loop");
    const settings = await this.#ask([...(via ? ["-o", "ProxyJump=none"] : []), ...argumentsOf(written)]);
    const one = (keyword: string) => settings[keyword]?.[0];
    if (one("proxycommand")) throw new Error("Creel does not run a ProxyCommand");

    const place = { address: one("hostname") ?? written.address, port: Number(one("port")), user: one("user") ?? "" };
    const listed = settings.identityfile ?? [];
    const files = DEFAULT_KEYS.every((key) => listed.includes(key)) ? [] : listed.filter((file) => file !== "none");
    const identity = {
      files: files.map((file) => this.#expand(file, written, place)),
      only: one("identitiesonly") === "yes",
      agent: this.#agent(one("identityagent")),
    };
    const chain = (via ?? one("proxyjump") ?? "none").split(",");
    const last = chain.pop() ?? "none";
    const jump = last === "none" ? undefined : await this.#route(parseHop(last), chain.join() || undefined, hops + 1);
    const knownHosts = (one("userknownhostsfile") ?? "")
      .split(/ (?=[/~])/)
      .filter((file) => !/^(|none|\/dev\/null|.*\/\.ssh\/known_hosts2?)$/.test(file));
    return {
      endpoint: { ...place, identity, hostKeyAlias: one("hostkeyalias"), jump: jump?.endpoint },
      knownHosts: [...knownHosts, ...(jump?.knownHosts ?? [])],
    };
  }

  #agent(setting: string | undefined): string | undefined {
    if (setting === undefined || setting === "SSH_AUTH_SOCK") return undefined;
    return setting === "none" ? "" : setting.startsWith("$") ? (this.#env[setting.slice(1)] ?? "") : setting;
  }

  /** `ssh -G` leaves the tokens in an `IdentityFile` as they are. */
  #expand(file: string, written: WrittenEndpoint, { address, port, user }: SshEndpoint): string {
    const tokens: Partial<Record<string, () => string | number>> = {
      "%": () => "%",
      d: () => this.#home,
      h: () => address,
      i: () => userInfo().uid,
      l: hostname,
      n: () => written.address,
      p: () => port,
      r: () => user,
      u: () => userInfo().username,
    };
    const expanded = file
      .replace(/^~(?=\/)/, "%d")
      .replace(/%(.)|\$\{(\w+)\}/g, (whole, token?: string, variable = "") =>
        String((token ? tokens[token]?.() : this.#env[variable]) ?? whole),
      );
    return resolve(expanded);
  }

  /** `defaultUser` stands in for the local user's name, where the config gives no `User`. */
  #ask(args: string[], defaultUser?: string): Promise<Settings> {
    const key = JSON.stringify([args, defaultUser]);
    const answer =
      this.#answers.get(key) ??
      this.#running.add(() => (defaultUser ? this.#runAs(defaultUser, args) : this.#run(this.file, args)));
    this.#answers.set(key, answer);
    return answer;
  }

  async #runAs(defaultUser: string, args: string[]): Promise<Settings> {
    const dir = await mkdtemp(join(tmpdir(), "creel-"));
    try {
      await writeFile(join(dir, "config"), `Include ${JSON.stringify(this.file)}\nHost *\nUser ${defaultUser}\n`);
      return await this.#run(join(dir, "config"), args);
    } finally {
      await rm(dir, { recursive: true, force: true });
    }
  }

  async #run(file: string, args: string[]): Promise<Settings> {
    const options = { env: { PATH: process.env.PATH, ...this.#env }, timeout: 30 * SECOND };
    const { stdout } = await promisify(execFile)("ssh", ["-G", "-T", "-F", file, ...args], options).catch((error) => {
      const said = String(error.stderr ?? "")
        .trim()
        .split(/\r?\n/)[0];
      throw new Error(hasCode(error, "ENOENT") ? "ssh is not installed" : `ssh says: ${said || messageOf(error)}`);
    });
    const settings: Settings = {};
    for (const [, keyword = "", value = ""] of stdout.matchAll(/^(\w+) (.*)$/gm))
      settings[keyword] = [...(settings[keyword] ?? []), value];
    return settings;
  }
}

function argumentsOf({ address, port, user }: WrittenEndpoint): string[] {
  return [...(port ? ["-p", String(port)] : []), ...(user ? ["-l", user] : []), "--", address];
}

/** One entry of `ProxyJump`, which `ssh` has checked: `[ssh://][user@]host[:port]`. */
function parseHop(hop: string): WrittenEndpoint {
  const [, user, bracketed, plain, port] =
    /^(?:ssh:\/\/)?(?:(.*)@)?(?:\[(.+)\]|([^:]+))(?::(\d+))?\/?$/.exec(hop) ?? [];
  return { address: bracketed ?? plain ?? hop, port: port ? Number(port) : undefined, user };
}
