import ssh2, { type AnyAuthMethod, type ParsedKey } from "ssh2";
import type { SshEndpoint } from "../host.ts";
import { formatKey } from "../keys.ts";
import type { Login } from "../login.ts";
import { agentKeys, type Encrypted, type Identity, readIdentity } from "./identity.ts";

export interface Offer {
  publicKey: string;
  method: AnyAuthMethod;
}

export interface Offers {
  /** One key each, in the order that they are offered. */
  methods: Offer[];
  /** The keys with a passphrase that are worth asking for. It grows as the host says that it would take one. */
  wanted: Encrypted[];
}

/**
 * A host hangs up after `MaxAuthTries` wrong keys, so the likeliest come first and none comes twice: the one that Creel
 * was given, the host's own `IdentityFile`s, the usual files, and only then whatever else the agent holds.
 */
export async function offersFor(login: Login, { user: username, identity }: SshEndpoint): Promise<Offers> {
  const socket = identity?.agent ?? login.agent;
  const held = await agentKeys(socket);
  const files = identity?.files ?? [];
  // `ssh` too passes over a key that it cannot read.
  const named = (await Promise.all(files.map((file) => readIdentity(file).catch(() => undefined)))).flatMap(
    (one) => one ?? [],
  );
  const usual = identity?.only && files.length > 0 ? [] : login.usual;
  const others = identity?.only || login.given ? [] : held;
  const candidates = [
    ...(login.given ? [login.given] : []),
    ...named,
    ...usual,
    ...others.map((publicKey): Identity => ({ kind: "public", where: "ssh-agent", publicKey })),
  ];

  const wanted: Encrypted[] = [];
  const methodOf = (candidate: Identity): AnyAuthMethod | undefined => {
    const { publicKey } = candidate;
    if (candidate.kind === "clear") return { type: "publickey", username, key: candidate.text.reveal() };
    const opened = candidate.kind === "encrypted" && login.passphrases.opened(candidate);
    if (opened) return { type: "publickey", username, key: opened };
    if (socket && publicKey && held.includes(publicKey)) {
      const agent = new ssh2.OpenSSHAgent(socket);
      return { type: "agent", username, agent: new OneKeyAgent(publicKey, agent.sign.bind(agent)) };
    }
    if (candidate.kind === "public") return undefined;
    if (!publicKey) return void wanted.push(candidate);
    // A host asks for a signature only with a key that it takes, so nobody types a passphrase in vain.
    const note: Sign = (_key, _data, _options, done) => {
      wanted.unshift(candidate);
      done?.(new Error("The key has a passphrase."));
    };
    return { type: "agent", username, agent: new OneKeyAgent(publicKey, note) };
  };
  const methods = new Map<string, Offer>();
  for (const candidate of candidates) {
    const key = candidate.publicKey ?? candidate.where;
    const method = methods.has(key) ? undefined : methodOf(candidate);
    const opened = candidate.kind === "encrypted" && login.passphrases.opened(candidate);
    if (method) methods.set(key, { publicKey: opened ? formatKey(opened.getPublicSSH()) : key, method });
  }
  return { methods: [...methods.values()], wanted };
}

type Sign = (key: ParsedKey, data: Buffer, options: ssh2.SigningRequestOptions, done?: ssh2.SignCallback) => void;

/** ssh2 offers all of an agent's keys in the agent's order, so each key gets an agent of its own. */
class OneKeyAgent extends ssh2.BaseAgent<string> {
  readonly #publicKey: string;
  readonly #sign: Sign;

  constructor(publicKey: string, sign: Sign) {
    super();
    this.#publicKey = publicKey;
    this.#sign = sign;
  }

  override getIdentities(done: ssh2.IdentityCallback<string>): void {
    done(undefined, [this.#publicKey]);
  }

  override sign(...args: unknown[]): void {
    this.#sign(...(args as Parameters<Sign>));
  }
}
