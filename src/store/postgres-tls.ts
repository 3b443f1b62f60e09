import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { messageOf, usageError } from "../support/errors.ts";

/** The parameters that are read here. `pg` gives them other meanings than libpq does, so it must not see them. */
export const TLS_PARAMETERS = ["ssl", "sslmode", "sslrootcert", "sslcrl", "sslcert", "sslkey", "sslpassword"];

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] as const;

/** Values of `ssl`, which libpq takes only as `true`. The others are `pg`'s. */
const SHORTHANDS: Record<string, string> = {
  true: "require",
  false: "disable",
  1: "verify-full",
  0: "disable",
  "no-verify": "require",
};

/** TLS with these options, or plain TCP. */
export type Transport = ConnectionOptions | false;

export interface Security {
  /** In the order in which to try them. */
  transports: Transport[];
  channelBinding: "disable" | "prefer" | "require";
}

type Setting = (name: string) => string | undefined;

/** What a URL, the `PG*` variables and `~/.postgresql/` ask for, as `psql` reads them. */
export function securityOf(url: URL): Security {
  const setting: Setting = (name) =>
    url.searchParams.getAll(name).at(-1) || process.env[`PG${name.replace("_", "").toUpperCase()}`] || undefined;
  const binding = setting("channel_binding") ?? "prefer";
  const channelBinding = oneOf("channel_binding", binding, ["disable", "prefer", "require"]);
  const mode = modeOf(url, setting);
  const unixSocket = /^(\/|%2f)/i.test(url.searchParams.get("host") || url.hostname || process.env.PGHOST || "");
  if (mode === "disable" || unixSocket) return { transports: [false], channelBinding };
  const tls = tlsOptions(mode, setting);
  return { transports: mode === "allow" ? [false, tls] : mode === "prefer" ? [tls, false] : [tls], channelBinding };
}

function modeOf({ searchParams }: URL, setting: Setting): (typeof MODES)[number] {
  const shorthand = searchParams.has("sslmode") ? null : searchParams.get("ssl");
  const system = setting("sslrootcert") === "system";
  // libpq would default to `prefer` here too, and so use plain TCP with a server that fails the check.
  const usual = system || searchParams.get("sslrootcert") ? "verify-full" : "prefer";
  const given = shorthand ? (SHORTHANDS[shorthand] ?? shorthand) : (setting("sslmode") ?? usual);
  const mode = oneOf("sslmode", given === "no-verify" ? "require" : given, MODES);
  if (system && mode !== "verify-full") {
    throw refusal(
      `has sslrootcert=system with sslmode=${mode}, which any public certificate passes`,
      "Use verify-full.",
    );
  }
  return mode;
}

function tlsOptions(mode: string, setting: Setting): ConnectionOptions {
  const file = (name: string, usual: string) => readNamed(name, setting(name), usual);
  const ca = setting("sslrootcert") === "system" ? undefined : file("sslrootcert", "root.crt");
  const cert = file("sslcert", "postgresql.crt");
  const identity = cert && { cert, key: file("sslkey", "postgresql.key"), passphrase: setting("sslpassword") };
  // Without a root certificate, libpq refuses to verify. Node's authorities serve, but only with the host's name.
  if (!ca) return { ...identity, rejectUnauthorized: mode.startsWith("verify-") };
  const anyName = mode !== "verify-full" && { checkServerIdentity: () => undefined };
  return { ...identity, ...anyName, ca, crl: file("sslcrl", "root.crl"), rejectUnauthorized: true };
}

/** A file that is named must exist. libpq would skip a mistyped root certificate, and then verify nothing. */
function readNamed(parameter: string, named: string | undefined, usual: string): string | undefined {
  const path = resolve(named ?? join(homedir(), ".postgresql", usual));
  if (!named && !existsSync(path)) return undefined;
  let text: string;
  try {
    text = readFileSync(path, "utf8");
  } catch (error) {
    throw refusal(`needs its ${parameter}, which cannot be read: ${messageOf(error)}`, "Give the file's full path.");
  }
  if (text.includes("-----BEGIN ")) return text;
  throw refusal(`needs its ${parameter} in PEM format, and ${path} is not`, "Download it as PEM, or convert it.");
}

function oneOf<const Value extends string>(parameter: string, given: string, values: readonly Value[]): Value {
  const value = values.find((candidate) => candidate === given);
  if (value) return value;
  throw refusal(`has the unknown ${parameter} ${JSON.stringify(given)}`, `Use one of ${values.join(", ")}.`);
}

function refusal(problem: string, hint: string): Error {
  return usageError("bad_database_url", `CREEL_DATABASE_URL ${problem}.`, hint);
}
