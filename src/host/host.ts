import type { Duplex, Readable, Writable } from "node:stream";
import type { SshKey } from "../config/types.ts";
import type { Gateway } from "../openclaw/gateway.ts";
import type { ModelLimits } from "../plugin/spend.ts";
import type { Secret } from "../support/secret.ts";
import type { HostRecord } from "./record.ts";
import type { Manifest, Release } from "./release.ts";

export interface SshEndpoint {
  address: string;
  port: number;
  user: string;
  /** The host to connect through, which may have a jump host of its own. */
  jump?: SshEndpoint | undefined;
  /** The name that `known_hosts` lists it by, in place of its address and port. */
  hostKeyAlias?: string | undefined;
  /** Its `IdentityFile`s, `IdentitiesOnly` and `IdentityAgent`. An empty `agent` means none. */
  identity?: { files: string[]; only: boolean; agent: string | undefined } | undefined;
}

/** A host, and then each jump host on the way back to this machine. */
export function hopsOf(endpoint: SshEndpoint): SshEndpoint[] {
  return [endpoint, ...(endpoint.jump ? hopsOf(endpoint.jump) : [])];
}

/** How to reach a host and what Creel may do there. */
export interface SshTarget extends SshEndpoint {
  /**
   * With `root` or `sudo`, the gateway is a systemd service under its own user.
   * With `none`, everything lives in the login user's home and a small supervisor keeps the gateway up.
   */
  privilege: "root" | "sudo" | "none";
  /** The host must prove one of these OpenSSH public keys, or a key that these `known_hosts` files list for it. */
  trust: { keys: string[] } | { knownHosts: string[] };
  gatewayPort: number;
}

/** What `prepare` makes true. */
export interface HostSetup {
  /** The OpenClaw version to have ready. */
  openclaw: string;
  /** Set behind a load balancer: the address to listen on besides loopback, and the only proxies to believe. */
  exposure: { address: string; trustedProxies: string[] } | undefined;
  /** Whether Creel made this server, and so may turn off password login. */
  owned: boolean;
  /** The user's own commands. */
  commands: string[];
  /** The npm registry that fleet.yaml names, with a slash at its end. */
  registry?: string | undefined;
  /** `HostState.setup`. With it, a host whose setup differs only in `exposure` gets nothing else. */
  replaces?: string | undefined;
}

export type Secrets = Readonly<Record<string, Secret>>;

/** Everything that a decision needs to know about a host, read in one round trip. */
export interface HostState {
  /** The `setupDigest` of the last `prepare` that ran to its end. */
  setup: string | undefined;
  record: HostRecord;
  /**
   * The release that `current` points at, as this instance runs it.
   * It is not intact once a file was edited, added or removed, or a runtime is gone. `missing` names those runtimes.
   */
  current: { manifest: Manifest; intact: boolean; missing?: string[] } | undefined;
  releases: string[];
  /** `failed` means that it exited and will not be started again by itself. */
  service: "running" | "stopped" | "failed";
  /** What the running gateway was started with: `Manifest.runtime`, and the exposure's address and proxies. */
  launched: { runtime: string; exposure: HostSetup["exposure"] } | undefined;
  process: GatewayProcess | undefined;
  secrets: Secrets;
  /** What its gateway is held to. The agent can edit this. */
  modelLimits?: ModelLimits | undefined;
  workspace: WorkspaceState;
  logins: Logins;
  diskUsedPercent: number;
}

/** The running gateway, as its host sees it. */
export interface GatewayProcess {
  /** By the host's clock. It tells one run of the gateway from the next. */
  startedAt: number;
  age: number;
  /** Whether its main thread is computing, or waits for a core or the disk. True if its launcher noted no process id. */
  busy: boolean;
}

/** Who may sign in as the login user. */
export interface Logins {
  /** The public key that this connection signed in with. */
  inUse: string;
  /** One for each line of `~/.ssh/authorized_keys`, so a key may come twice. */
  keys: AuthorizedKey[];
}

export interface AuthorizedKey extends SshKey {
  /** Whether Creel added this line. */
  managed: boolean;
}

export interface KeyEdit {
  add: readonly SshKey[];
  revoke: readonly string[];
  /** Whether a revoked key also loses the lines that Creel did not add, for every user. Only for a server that Creel made. */
  everywhere: boolean;
}

/** What is wrong with the machine under a gateway, which the gateway's own log may be unable to say. */
export interface HostFaults {
  diskFull: boolean;
  /** When the kernel last killed the gateway for lack of memory, by the host's clock. */
  outOfMemoryAt: number | undefined;
  /** The first few paths in Creel's home that another user owns, and how to give them back. */
  foreign: { files: string[]; cure: string } | undefined;
}

/** What the agent has done that bears on its release. */
export interface WorkspaceState {
  /** The SHA-256 that each shipped file has now, by its path in the workspace. A file that is gone has none. */
  hashes: Record<string, string>;
  /** The agent's own skills. Each hides a shipped skill of its name. */
  skills: { name: string; file: string }[];
}

/** A workspace file that a release replaced, and where on the host the agent's version is now. */
export interface ReplacedFile {
  path: string;
  copy: string;
}

/** What OpenClaw's database holds for its Telegram accounts. */
export interface TelegramState {
  paired: { account: string; sender: string }[];
  /** Recent updates that it has taken from Telegram and not begun to answer. */
  queued: { account: string; update: unknown }[];
}

export interface HostLock extends AsyncDisposable {
  /** Aborts if the lock ends for any reason but disposal. */
  readonly lost: AbortSignal;
}

/** A port on the host that leads here, until it is disposed of or the connection ends. What it accepted stays open. */
export interface ReverseForward extends Disposable {
  readonly port: number;
}

/** The gateway's process. Once started, it comes back after a crash or a reboot. */
export interface Service {
  /** Resolves when the process is launched, which is long before it is ready. Does nothing if it is running. */
  start(signal: AbortSignal): Promise<void>;
  /** Resolves when the process is gone. Running turns finish first. */
  stop(signal: AbortSignal): Promise<void>;
  /** Like `stop`, with SIGKILL. It is for a gateway that is frozen, and so could finish no turn. */
  kill(signal: AbortSignal): Promise<void>;
  /** Keeps it from coming back after a reboot, until the next `start`. */
  disable(signal: AbortSignal): Promise<void>;
  status(signal: AbortSignal): Promise<HostState["service"]>;
  /** The last lines of the gateway's log, redacted. */
  tail(lines: number, signal: AbortSignal): Promise<string[]>;
  /** Like `tail`, and then each new line until the signal aborts. */
  follow(lines: number, signal: AbortSignal): AsyncIterable<string>;
}

export interface Releases {
  /**
   * Makes the release whole on the host, with its OpenClaw version and npm plugins, and verifies each file's hash.
   * It sends only what `base`, an intact release on the host, lacks, and it mends an edited copy. It never switches.
   */
  upload(release: Release, base: Manifest | undefined, signal: AbortSignal): Promise<{ bytesSent: number }>;
  /** Throws `release_missing` when the host has no intact copy. */
  download(id: string, signal: AbortSignal): Promise<Release>;
  /** As this instance runs it. Undefined when the host does not have it. */
  manifest(id: string, signal: AbortSignal): Promise<Manifest | undefined>;
  /** Asks the release's own OpenClaw version about its config, away from live state. Gives the problems found. */
  validate(id: string, signal: AbortSignal): Promise<string[]>;
  /** Points `current` at the release, atomically. Skills and workspace files follow; all else waits for a restart. */
  activate(id: string, signal: AbortSignal): Promise<ReplacedFile[]>;
  /** Also removes OpenClaw versions that no remaining release uses, unless they live in a shared cache. */
  remove(ids: string[], signal: AbortSignal): Promise<void>;
}

/** A write of the record that is under way. */
export interface RecordWrite {
  written: Promise<void>;
  /** These need not wait for `written`, and so share its round trip. The host does nothing unless the record is on disk. */
  releases: Pick<Releases, "upload" | "activate" | "remove">;
}

/** Something that an archive does not hold. */
export interface LeftOut {
  what: string;
  why: string;
}

/** Archives of OpenClaw's state, which any host can restore. They hold neither the release nor Creel's secrets. */
export interface Archives {
  /** Makes and verifies an archive on the host with the current release's OpenClaw, running or not. */
  create(name: string, signal: AbortSignal): Promise<{ leftOut: LeftOut[] }>;
  /** The stream fails, rather than ends, if the transfer is cut short. */
  read(name: string, signal: AbortSignal): Promise<Readable>;
  write(name: string, content: Readable, signal: AbortSignal): Promise<void>;
  /**
   * Replaces the live state with the archive's, while the service is stopped. The replaced state is moved aside,
   * not deleted; this gives its path. Safe to repeat after an interruption.
   */
  restore(name: string, signal: AbortSignal): Promise<{ setAside: string; warnings: string[] }>;
  remove(name: string, signal: AbortSignal): Promise<void>;
  listSetAside(signal: AbortSignal): Promise<SetAsideCopy[]>;
  removeSetAside(name: string, signal: AbortSignal): Promise<void>;
}

/** A folder in `set-aside/`. */
export interface SetAsideCopy {
  name: string;
  /** How long it has been there, by the host's own clock. */
  age: number;
}

export interface Terminal {
  stdin?: Readable | undefined;
  stdout: Writable;
  stderr: Writable;
  /** Asks for a pseudo-terminal. */
  pty?: {
    term: string;
    columns: number;
    rows: number;
    onResize(listener: (columns: number, rows: number) => void): void;
  };
}

/**
 * One server, over one SSH connection. Failures are `CreelError`s that name the instance;
 * a connection that cannot be made or is lost has the code `host_unreachable`.
 */
export interface Host extends AsyncDisposable {
  /** The OpenSSH public key that the host proved. */
  readonly hostKey: string;
  /** Aborts when the connection ends. */
  readonly closed: AbortSignal;
  readonly service: Service;
  readonly releases: Releases;
  readonly archives: Archives;
  /** Signs in with the gateway token in this host's secrets file, as last read or written. */
  readonly gateway: Gateway;

  /** Works on any host, even one that Creel has never touched, and changes nothing. */
  inspect(signal: AbortSignal): Promise<HostState>;
  /** Walks the home of a prepared host, so it is for after a failure or on request. It changes nothing. */
  faults(signal: AbortSignal): Promise<HostFaults>;
  /** Bootstraps the host. It can be repeated and resumed, and it does not restart a running gateway. */
  prepare(setup: HostSetup, signal: AbortSignal, timed?: TimePart): Promise<void>;
  /** Makes the host prove this key, and no other, from the next connection on. */
  replaceHostKey(key: KeyPair, signal: AbortSignal): Promise<void>;
  /** As in `inspect`. */
  logins(signal: AbortSignal): Promise<Logins>;
  /** Changes who may sign in from the next connection on. It is atomic, and works on any host. */
  editKeys(edit: KeyEdit, signal: AbortSignal): Promise<void>;
  /**
   * Takes the host's lock, prepared or not, for as long as this connection lives. Never waits.
   * An `inspect` that is called later runs later, even if it does not wait for this, and so can share its round trip.
   */
  lock(holder: string, signal: AbortSignal): Promise<HostLock | { heldBy: string }>;
  /** Atomic, and on disk when it resolves. */
  writeRecord(record: HostRecord, signal: AbortSignal): Promise<void>;
  /** The same, for a record that announces a change to the releases. */
  startWritingRecord(record: HostRecord, signal: AbortSignal): RecordWrite;
  /** Atomically replaces the 0600 secrets file. A running gateway notices only after a reload or a restart. */
  writeSecrets(secrets: Secrets, signal: AbortSignal): Promise<void>;
  /** Atomically replaces the file of model limits, which a running gateway obeys at once. */
  writeModelLimits(limits: ModelLimits | undefined, signal: AbortSignal): Promise<void>;
  /** Flushes the disk, so that a snapshot holds all that was written. */
  sync(signal: AbortSignal): Promise<void>;
  /** Runs a shell command as the gateway's user, with its PATH and `openclaw` on it. The output is redacted. */
  run(command: string, signal: AbortSignal): Promise<{ exitCode: number; output: string }>;
  /** Like `run`, with streams attached. Without a command it starts a login shell. Gives the exit code. */
  attach(command: string | undefined, terminal: Terminal, signal: AbortSignal): Promise<number>;
  /** A raw connection to the gateway's port on the host's loopback. */
  tunnel(signal: AbortSignal): Promise<Duplex>;
  /** The same to another port there. */
  dial(port: number, signal: AbortSignal): Promise<Duplex>;
  /** Works whether or not the gateway runs, and changes nothing. */
  telegramState(signal: AbortSignal): Promise<TelegramState>;
  /** Listens on a free port of the host's loopback. Throws `forwarding_refused` if its SSH server will not. */
  listen(onConnection: (stream: Duplex) => void, signal: AbortSignal): Promise<ReverseForward>;
  /** Atomically replaces the 0600 file that tells the agent where its controller is. */
  writeController(contact: { url: string; token: Secret }, signal: AbortSignal): Promise<void>;
}

/** An OpenSSH key pair. */
export interface KeyPair {
  privateKey: Secret;
  /** `ssh-ed25519 AAAA…`, with no comment. */
  publicKey: string;
}

/** One attempt to connect. Besides `host_unreachable` it throws `host_key_mismatch` and `ssh_auth_failed`. */
export type Connect = (name: string, target: SshTarget, signal: AbortSignal) => Promise<Host>;

/** Does a part of a host's work, so that the caller can time it. */
export type TimePart = <T>(part: string, work: () => Promise<T>) => Promise<T>;
