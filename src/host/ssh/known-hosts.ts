import { createHmac } from "node:crypto";
import { readFile } from "node:fs/promises";
import { hasCode } from "../../support/errors.ts";
import type { SshEndpoint, SshTarget } from "../host.ts";

type Place = Pick<SshEndpoint, "address" | "port" | "hostKeyAlias">;

/** The keys that a host may prove, as OpenSSH lines with no comment. */
export async function trustedKeys(trust: SshTarget["trust"], place: Place): Promise<string[]> {
  if ("keys" in trust) return trust.keys.map((key) => key.trim().split(/\s+/, 2).join(" "));
  const files = await Promise.all(
    trust.knownHosts.map((file) =>
      readFile(file, "utf8").catch((error) => (hasCode(error, "ENOENT") ? "" : Promise.reject(error))),
    ),
  );
  return knownKeys(files.join("\n"), place);
}

/** Reads `known_hosts` as sshd(8) describes it. Certificate authorities are passed over: ssh2 cannot use them. */
export function knownKeys(text: string, { address, port, hostKeyAlias }: Place): string[] {
  const name = (hostKeyAlias ?? (port === 22 ? address : `[${address}]:${port}`)).toLowerCase();
  const listed = new Set<string>();
  const revoked = new Set<string>();
  for (const line of text.split("\n")) {
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [hosts, type, key] = fields;
    if (!hosts || !key || hosts.startsWith("#") || !names(hosts, name)) continue;
    if (marker === undefined) listed.add(`${type} ${key}`);
    if (marker === "@revoked") revoked.add(`${type} ${key}`);
  }
  return [...listed.difference(revoked)];
}

function names(hosts: string, name: string): boolean {
  if (hosts.startsWith("|1|")) {
    const [salt = "", hash] = hosts.slice(3).split("|");
    return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64") === hash;
  }
  const matching = hosts.split(",").filter((pattern) => wildcard(pattern.replace(/^!/, "")).test(name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith("!"));
}

function wildcard(pattern: string): RegExp {
  const literal = pattern.replace(/[.+^${}()|[\]\\]/g, "\\$&");
  return new RegExp(`^${literal.replace(/\*+/g, ".*").replaceAll("?", ".")}$`, "i");
}
