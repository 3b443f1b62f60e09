import { execFile } from "node:child_process";
import { BlockList, isIP } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { promisify } from "node:util";
import { CreelError } from "../../support/errors.ts";
import { npmModulePath, npmScript } from "../../support/npm.ts";
import { Secret } from "../../support/secret.ts";
import { sh } from "../shell.ts";
import { MARK, replaceFile, TOOLS } from "./account.ts";
import type { Root } from "./root.ts";

/** An npm registry. Its address ends in a slash and holds no credentials. */
export interface Registry {
  url: string;
  authorization: Secret | undefined;
}

export const NPMRC = `${TOOLS}/npmrc`;
const MACHINE_NPMRCS = ["/etc/npmrc", "/usr/local/etc/npmrc", "/usr/etc/npmrc"];
const SET_ON_HOST =
  "Set npmRegistry in fleet.yaml, or put `registry=URL` and any credentials in /etc/npmrc on the host.";

/**
 * Gives the gateway's user a registry: fleet.yaml's, else the machine's, else root's, else the operator's. An agent can
 * read what its npm reads, so only a file that every user of the machine can read already is passed on with its
 * credentials.
 */
export async function configureRegistry(root: Root, declared: string | undefined): Promise<Registry> {
  const wanted = declared ? "." : String.raw`^\s*registry\s*=`;
  const found = await root.run(
    "read its npm configuration",
    sh`
    for file in $(find -L ${MACHINE_NPMRCS} -maxdepth 0 -perm -o=r 2>/dev/null) ${MACHINE_NPMRCS} /root/.npmrc; do
      grep -Eqs ${wanted} "$file" || continue
      find -L "$file" -perm -o=r ! -path '/root/*' | grep . || echo
      exec cat "$file"
    done`,
  );
  const [shared, ...lines] = found.split("\n");
  const registry = readRegistry(found || declared ? lines.join("\n") : await operatorConfig(root.signal), declared);
  if (!registry) {
    const whose = found ? `${root.name}'s` : "This machine's";
    const message = `${whose} npm configuration names no registry that ${root.name} can be given.`;
    throw new CreelError("registry_unknown", message, { hint: SET_ON_HOST });
  }
  if (shared) {
    // In an npmrc the last line for a key wins. The copy is made on the host, to keep credentials out of arguments.
    const draft = `${NPMRC}.creel-draft`;
    const amended = sh`
      { cat ${shared}; printf '\nregistry=%s\n' ${registry.url}; } > ${draft}
      chmod 644 ${draft}; sync ${draft}; mv -f ${draft} ${NPMRC}`;
    await root.run("configure npm", declared ? amended : sh`ln -sfn ${shared} ${NPMRC}`);
    return registry;
  }
  await root.run("configure npm", replaceFile(NPMRC, `# ${MARK}.\nregistry=${registry.url}\n`));
  return { url: registry.url, authorization: undefined };
}

const PRIVATE = new BlockList();
for (const range of [
  "127.0.0.0/8",
  "10.0.0.0/8",
  "172.16.0.0/12",
  "192.168.0.0/16",
  "100.64.0.0/10",
  "::1/128",
  "fc00::/7",
]) {
  const [address = "", bits] = range.split("/");
  PRIVATE.addSubnet(address, Number(bits), isIP(address) === 6 ? "ipv6" : "ipv4");
}

/** Whether the address alone shows that a server on the internet cannot reach it. */
export function isPrivate({ url }: Registry): boolean {
  const host = new URL(url).hostname.replace(/^\[|\]$/g, "");
  if (isIP(host)) return PRIVATE.check(host, isIP(host) === 6 ? "ipv6" : "ipv4");
  return /^[^.]+$|\.(localhost|local|internal|lan|corp|home\.arpa)$/.test(host);
}

/** npm's listing, because `npm config get` refuses an address that holds a password. Empty without npm. */
export async function operatorConfig(signal: AbortSignal, cwd?: string): Promise<string> {
  try {
    const env = { ...process.env, NODE_PATH: npmModulePath(npmScript(process.env.PATH)) };
    // npm refuses this command inside a workspace, and ends the listing with where the project publishes.
    const args = ["config", "list", "--long", "--workspaces=false"];
    const { stdout } = await promisify(execFile)("npm", args, { cwd, env, signal });
    return stdout.replace(/^; "publishConfig".*/ms, "");
  } catch {
    signal.throwIfAborted();
    return "";
  }
}

/** The declared registry or else an npmrc's default one, with the credentials that the npmrc gives for that address. */
export function readRegistry(npmrc: string, declared?: string): Registry | undefined {
  const pairs = [...npmrc.matchAll(/^[ \t]*([^\s;#=]+)[ \t]*=[ \t]*["']?([^\s"']*)/gm)];
  const settings = new Map(pairs.map(([, key, value]) => [key, value]));
  const url = URL.parse(declared ?? settings.get("registry") ?? "");
  // npm lists a token in the path as asterisks, and a variable has no value outside its owner's shell.
  if (!url || !/^https?:$/.test(url.protocol) || /\*\*\*|\$(\{|%7B)/.test(url.host + url.pathname)) return undefined;

  const path = url.pathname.replace(/\/?$/, "/");
  const scoped = (key: string) => {
    for (let end = path.length; end > 0; end--) {
      const value = settings.get(`//${url.host}${path.slice(0, end)}:${key}`);
      if (value) return value;
    }
    return undefined;
  };
  const token = scoped("_authToken");
  const basic = url.username
    ? Buffer.from(percentDecode(`${url.username}:${url.password}`)).toString("base64")
    : scoped("_auth");
  const header = token ? `Bearer ${token}` : basic && `Basic ${basic}`;
  return { url: url.origin + path, authorization: header ? new Secret(header) : undefined };
}
