import { stringify } from "yaml";
import { usageError } from "../support/errors.ts";
import { sha256 } from "../support/hash.ts";
import type { ServerSpec } from "./provider.ts";

type FirstBoot = Pick<ServerSpec, "loginKey" | "otherKeys" | "bootKey"> & Partial<Pick<ServerSpec, "userData">>;
export type UserData = NonNullable<ServerSpec["userData"]>;

interface UserDataOptions {
  mostBytes?: number;
  /** Whether the provider fills `${NAME}` itself, from variables that the caller sends along. */
  providerFills?: boolean;
}

/** How cloud-init tells a part's type from its first line. A longer prefix comes before one that it contains. */
const PART_TYPES = [
  ["#cloud-config-archive", "text/cloud-config-archive"],
  ["#cloud-config", "text/cloud-config"],
  ["#cloud-boothook", "text/cloud-boothook"],
  ["## template: jinja", "text/jinja2"],
  ["#include-once", "text/x-include-once-url"],
  ["#include", "text/x-include-url"],
  ["#!", "text/x-shellscript"],
] as const;

/** The user's lists extend ours, and the user's values cannot replace the host key or turn passwords back on. */
const ADD_TO_OURS = "list(append)+dict(no_replace,recurse_list)+str()";

/** What cloud-init gets at first boot. Its only secret is the host key that first contact replaces. */
export function buildUserData(
  { loginKey, otherKeys = [], bootKey, userData }: FirstBoot,
  { mostBytes = 32 * 1024, providerFills = false }: UserDataOptions = {},
): string {
  const config = {
    ssh_deletekeys: true,
    ssh_keys: { ed25519_private: bootKey.privateKey.reveal(), ed25519_public: bootKey.publicKey },
    ssh_authorized_keys: [loginKey.trim(), ...otherKeys],
    ssh_pwauth: false,
    disable_root: false,
  };
  const ours = `#cloud-config\n${stringify(config, { lineWidth: 0 })}`;
  const whole = userData?.text.trim()
    ? multipart([`Content-Type: text/cloud-config\n\n${ours}`, userPart(userData, providerFills)])
    : ours;

  const bytes = Buffer.byteLength(whole);
  if (bytes <= mostBytes) return whole;
  throw usageError(
    "user_data_too_large",
    `The pool's userData comes to ${bytes} bytes with Creel's own part, and the provider takes ${mostBytes}.`,
    "Shorten the file, or move its commands to the pool's setup list.",
  );
}

function userPart({ text, variables }: UserData, providerFills: boolean): string {
  const source = text.trimStart();
  const type = PART_TYPES.find(([prefix]) => source.startsWith(prefix))?.[1];
  if (!type) {
    throw usageError(
      "invalid_user_data",
      "The pool's userData file does not say what it is, so cloud-init would ignore it.",
      "Start it with #cloud-config, or with a line such as #!/bin/sh.",
    );
  }
  const headers = `Content-Type: ${type}; charset="utf-8"\nMerge-Type: ${ADD_TO_OURS}`;
  // cloud-init garbles non-ASCII text unless its part is encoded, and a provider cannot fill an encoded part.
  if (providerFills && [source, ...Object.values(variables)].every(isAscii)) return `${headers}\n\n${source}`;
  const filled = fillVariables(source, variables, providerFills);
  if (isAscii(filled)) return `${headers}\n\n${filled}`;
  const encoded = Buffer.from(filled).toString("base64").replace(/.{76}/g, "$&\n");
  return `${headers}\nContent-Transfer-Encoding: base64\n\n${encoded}`;
}

function isAscii(text: string): boolean {
  return /^\p{ASCII}*$/u.test(text);
}

/** A name that is not among the variables stays as it is, since it is most likely the shell's. */
export function fillVariables(text: string, variables: UserData["variables"], providerFills = false): string {
  const values = new Map(Object.entries(variables));
  return text.replace(/\$\{(\w+)\}/g, (written, name: string) => {
    if (name !== "SERVER_IP" || values.get(name) !== "auto") return values.get(name) ?? written;
    const why = providerFills ? "in a file or variables with characters outside ASCII" : "on this provider";
    throw usageError(
      "invalid_user_data",
      `The pool's userData uses SERVER_IP: auto, which cannot be filled ${why}.`,
      "Read the address on the server instead, for example with `hostname -I`.",
    );
  });
}

function multipart(parts: string[]): string {
  // No part can contain its own digest.
  const boundary = `creel-${sha256(parts.join()).slice(0, 32)}`;
  const head = `Content-Type: multipart/mixed; boundary="${boundary}"\nMIME-Version: 1.0\n`;
  return [head, ...parts.map((part) => `--${boundary}\n${part}`), `--${boundary}--\n`].join("\n");
}
