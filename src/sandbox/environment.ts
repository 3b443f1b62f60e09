import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { npmScript } from "../support/npm.ts";

export type Env = Readonly<Record<string, string | undefined>>;

/** Locale, trust and the way to the npm registry. A list of what may pass, since any other name may be a secret. */
const PASSED = [
  /^(LANG|LC_\w+|TZ|NODE_EXTRA_CA_CERTS|SSL_CERT_(FILE|DIR))$/,
  /^(https?|no)_proxy$/i,
  /^npm_config_(registry|ca|cafile|(https_|no)?proxy|strict_ssl|(prefer_)?offline)$/i,
];

/** npm finds its global settings from the Node that runs it, which on a server is not the one it came with. */
function globalNpmrc(path: string): string | undefined {
  const npm = npmScript(path);
  return npm && resolve(npm, "../../../../../etc/npmrc");
}

/** What the daemon and its servers get of the operator's environment. Applying it twice changes nothing. */
export function inheritedEnv(env: Env): Record<string, string> {
  const npmSetting = (name: string) => env[`npm_config_${name}`] || env[`NPM_CONFIG_${name.toUpperCase()}`];
  const home = env.HOME || homedir();
  const PATH = env.PATH || "/usr/local/bin:/usr/bin:/bin";
  const chosen = {
    ...Object.fromEntries(Object.entries(env).filter(([name]) => PASSED.some((pattern) => pattern.test(name)))),
    PATH,
    CREEL_CACHE_DIR: resolve(env.CREEL_CACHE_DIR || join(env.XDG_CACHE_HOME || join(home, ".cache"), "creel")),
    npm_config_userconfig: npmSetting("userconfig") || join(home, ".npmrc"),
    npm_config_globalconfig: [npmSetting("globalconfig"), globalNpmrc(PATH)].find((file) => file && existsSync(file)),
    npm_config_cache: npmSetting("cache") || join(home, ".npm"),
  };
  return Object.fromEntries(Object.entries(chosen).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}
