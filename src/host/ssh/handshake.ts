import { createHash } from "node:crypto";
import type { Duplex } from "node:stream";
import pRetry from "p-retry";
import ssh2, { type AnyAuthMethod, type Client, type ServerHostKeyAlgorithm } from "ssh2";
import { SECOND } from "../../support/clock.ts";
import { CreelError, hasCode } from "../../support/errors.ts";
import { unlessAborted } from "../../support/settle.ts";
import { count } from "../../support/words.ts";
import type { SshEndpoint, SshTarget } from "../host.ts";
import { formatKey } from "../keys.ts";
import type { Login } from "../login.ts";
import { trustedKeys } from "./known-hosts.ts";
import { type Offer, offersFor } from "./offers.ts";
import { connectTo } from "./socket.ts";

const ALGORITHMS: [algorithm: ServerHostKeyAlgorithm, keyType: string][] = [
  ["ssh-ed25519", "ssh-ed25519"],
  ["ecdsa-sha2-nistp256", "ecdsa-sha2-nistp256"],
  ["ecdsa-sha2-nistp384", "ecdsa-sha2-nistp384"],
  ["ecdsa-sha2-nistp521", "ecdsa-sha2-nistp521"],
  ["rsa-sha2-512", "ssh-rsa"],
  ["rsa-sha2-256", "ssh-rsa"],
];

export interface Handshake {
  /** The instance, or its jump host, for messages. */
  name: string;
  endpoint: SshEndpoint;
  trust: SshTarget["trust"];
  login: Login;
  /** Opens a channel through a jump host, in place of a socket. */
  through?: (() => Promise<Duplex>) | undefined;
}

export interface Shaken {
  client: Client;
  hostKey: string;
  /** The public key that the host accepted. */
  loginKey: string;
}

/** About five seconds in all, at random moments so that those who were dropped together do not return together. */
const REDIAL = { retries: 5, minTimeout: 150, maxTimeout: 2 * SECOND, randomize: true };

/** The host took the connection and hung up before the key exchange, as sshd does past its `MaxStartups`. */
class Dropped extends CreelError {
  constructor({ name, endpoint }: Handshake) {
    const { code, message } = unreachable(name, endpoint, "it keeps closing the connection before the handshake");
    super(code, message, {
      hint: "Its sshd may be starting, or past its MaxStartups, or may have banned this machine. Try again.",
    });
  }
}

export function unreachable(name: string, { address, port }: SshEndpoint, reason: string): CreelError {
  return new CreelError("host_unreachable", `${name} cannot be reached over SSH at ${address}:${port}: ${reason}.`, {
    hint: "Check that the server is running and that its firewall admits this machine, then try again.",
  });
}

/** Connects, verifies the host's key and signs in. */
export async function handshake(plan: Handshake, signal: AbortSignal): Promise<Shaken> {
  const { endpoint, login } = plan;
  const trusted = await trustedKeys(plan.trust, endpoint);
  const shouldRetry = ({ error }: { error: Error }) => error instanceof Dropped;
  const { methods, wanted } = await offersFor(login, endpoint);
  try {
    // p-retry does not get the signal, since it would leak a connection that opened just as that aborted.
    return await pRetry(() => attempt(plan, trusted, methods, signal), { ...REDIAL, shouldRetry });
  } catch (error) {
    const [encrypted] = wanted;
    if (!encrypted || !hasCode(error, "ssh_auth_failed")) throw error;
    // A person may take longer than the host waits, so the question comes between two connections.
    await unlessAborted(login.passphrases.open(encrypted), signal);
    return handshake(plan, signal);
  }
}

async function attempt(plan: Handshake, trusted: string[], methods: Offer[], signal: AbortSignal): Promise<Shaken> {
  const { name, endpoint } = plan;
  signal.throwIfAborted();
  const sock = plan.through ? await plan.through() : connectTo(endpoint.address, endpoint.port);

  const client = new ssh2.Client();
  const ready = Promise.withResolvers<void>();
  let hostKey = "";
  let offered = -1;
  const abort = () => ready.reject(signal.reason);
  signal.addEventListener("abort", abort);
  client.on("ready", ready.resolve);
  client.on("close", () =>
    ready.reject(hostKey ? unreachable(name, endpoint, "it closed the connection") : new Dropped(plan)),
  );
  client.on("error", (error) => {
    // ssh2 goes on to the next method after an agent's error.
    if (error.level === "agent") return;
    if (hostKey && !trusted.includes(hostKey)) ready.reject(mismatch(plan, hostKey, trusted));
    else if (error.level === "client-authentication") ready.reject(refused(plan));
    else if (/too many authentication failures/i.test(error.message)) ready.reject(tooManyKeys(plan, methods.length));
    else if (!hostKey && (hasCode(error, "ECONNRESET", "EPIPE") || /lost before handshake/.test(error.message)))
      ready.reject(new Dropped(plan));
    else ready.reject(unreachable(name, endpoint, error.message || "the connection failed"));
  });

  try {
    client.connect({
      sock,
      username: endpoint.user,
      // ssh2 takes false for "no more", which its types leave out.
      authHandler: (_left, _partial, next) => next(methods[++offered]?.method ?? (false as unknown as AnyAuthMethod)),
      algorithms: { serverHostKey: hostKeyAlgorithms(trusted) },
      hostVerifier: (wire: Buffer) => {
        hostKey = formatKey(wire);
        return trusted.includes(hostKey);
      },
      readyTimeout: 30 * SECOND,
      keepaliveInterval: 10 * SECOND,
      keepaliveCountMax: 4,
    });
    await ready.promise;
    return { client, hostKey, loginKey: methods[offered]?.publicKey ?? "" };
  } catch (error) {
    client.destroy();
    sock.destroy();
    throw error;
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

/** A host has a key of each type and proves the first type we ask for, so the types we know come first. */
function hostKeyAlgorithms(trusted: string[]): ServerHostKeyAlgorithm[] {
  const known = (type: string) => Number(trusted.some((key) => key.startsWith(`${type} `)));
  return ALGORITHMS.toSorted(([, a], [, b]) => known(b) - known(a)).map(([algorithm]) => algorithm);
}

function mismatch({ name, endpoint, trust }: Handshake, hostKey: string, trusted: string[]): CreelError {
  const digest = createHash("sha256").update(hostKey.split(" ")[1] ?? "", "base64");
  const fingerprint = `SHA256:${digest.digest("base64").replace(/=+$/, "")}`;
  const problem = trusted.length > 0 ? "is not the one on record" : "is unknown or revoked";
  const message = `The host key of ${name} at ${endpoint.address}:${endpoint.port} ${problem}: ${fingerprint}.`;
  const cure =
    "knownHosts" in trust
      ? `If the server's console shows that fingerprint, list the key in ${trust.knownHosts.join(" or ")}.`
      : "Find out from the server's console why it changed.";
  return new CreelError("host_key_mismatch", message, { hint: `Another machine may be answering. ${cure}` });
}

function refused({ name, endpoint }: Handshake): CreelError {
  const message = `${name} refused the SSH key for ${endpoint.user}@${endpoint.address}:${endpoint.port}.`;
  return new CreelError("ssh_auth_failed", message, {
    hint: "Check the user, and set CREEL_SSH_KEY to a key that this server admits. Whoever has one can add yours to sshKeys and run `creel up`.",
  });
}

function tooManyKeys({ name, endpoint }: Handshake, keys: number): CreelError {
  const login = `${endpoint.user}@${endpoint.address}:${endpoint.port}`;
  const message = `${name} hung up on ${login} after too many wrong keys (its MaxAuthTries). Creel had ${count(keys, "key")} to offer, counting those in ssh-agent.`;
  return new CreelError("ssh_auth_failed", message, {
    hint: "Name the right key with CREEL_SSH_KEY, or with IdentityFile in ~/.ssh/config. For a key in ssh-agent, its .pub file will do.",
  });
}
