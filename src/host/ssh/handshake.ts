import { createHash } from "node:crypto";
import type { Duplex } from "node:stream";
import ssh2, { type AnyAuthMethod, type Client, type ServerHostKeyAlgorithm } from "ssh2";
import { SECOND } from "../../support/clock.ts";
import { CreelError } from "../../support/errors.ts";
import type { SshEndpoint, SshTarget } from "../host.ts";
import { formatKey } from "../keys.ts";
import type { Login } from "../login.ts";
import { trustedKeys } from "./known-hosts.ts";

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
  /** A channel through a jump host, in place of a socket. */
  through?: Duplex | undefined;
}

export function unreachable(name: string, { address, port }: SshEndpoint, reason: string): CreelError {
  return new CreelError("host_unreachable", `${name} cannot be reached over SSH at ${address}:${port}: ${reason}.`, {
    hint: "Check that the server is running and that its firewall admits this machine, then try again.",
  });
}

/** Connects, verifies the host's key and signs in. */
export async function handshake(plan: Handshake, signal: AbortSignal): Promise<{ client: Client; hostKey: string }> {
  const { name, endpoint, login } = plan;
  const trusted = await trustedKeys(plan.trust, endpoint);
  signal.throwIfAborted();

  const client = new ssh2.Client();
  const ready = Promise.withResolvers<void>();
  let hostKey = "";
  const abort = () => ready.reject(signal.reason);
  signal.addEventListener("abort", abort);
  client.on("ready", ready.resolve);
  client.on("close", () => ready.reject(unreachable(name, endpoint, "it closed the connection")));
  client.on("error", (error) => {
    // ssh2 goes on to the next method after an agent's error.
    if (error.level === "agent") return;
    if (hostKey && !trusted.includes(hostKey)) ready.reject(mismatch(plan, hostKey, trusted));
    else if (error.level === "client-authentication") ready.reject(refused(plan));
    else ready.reject(unreachable(name, endpoint, error.message || "the connection failed"));
  });

  try {
    client.connect({
      ...(plan.through ? { sock: plan.through } : { host: endpoint.address, port: endpoint.port }),
      username: endpoint.user,
      authHandler: authMethods(login, endpoint.user),
      algorithms: { serverHostKey: hostKeyAlgorithms(trusted) },
      hostVerifier: (wire: Buffer) => {
        hostKey = formatKey(wire);
        return trusted.includes(hostKey);
      },
      readyTimeout: 30 * SECOND,
      keepaliveInterval: 10 * SECOND,
      keepaliveCountMax: 4,
    });
    client.setNoDelay(true);
    await ready.promise;
    return { client, hostKey };
  } catch (error) {
    client.destroy();
    throw error;
  } finally {
    signal.removeEventListener("abort", abort);
  }
}

function authMethods({ keys, agent }: Login, username: string): AnyAuthMethod[] {
  const methods = keys.map((key): AnyAuthMethod => ({ type: "publickey", username, key: key.reveal() }));
  return agent ? [...methods, { type: "agent", username, agent }] : methods;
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
    hint: "Set CREEL_SSH_KEY to the key that this server was created with, or one that it authorises.",
  });
}
