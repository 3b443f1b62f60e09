import { openclawFolder, pluginFolder } from "../../launcher/layout.ts";
import { usageError } from "../../support/errors.ts";
import { REGISTRY_TRIED } from "../causes.ts";
import { lines, type Script, sh } from "../shell.ts";

/**
 * A runtime is built under a lock in a draft folder, and gets its name last. So one that exists is complete.
 * Its file `mention` holds the text by which a manifest asks for it.
 */
const INSTALL = sh`
install_runtime() (
  runtimes=\${CREEL_RUNTIMES:-$home/runtimes} folder=$1 mention=$2
  shift 2
  mkdir -p "$runtimes"
  cd "$runtimes"
  exec 9>>"$folder.lock" </dev/null >&2
  flock 9
  [ ! -d "$folder" ] || exit 0
  draft=$PWD/$folder.partial
  trap 'rm -rf "$draft"' EXIT
  rm -rf "$draft"
  mkdir "$draft"
  (cd "$draft"; echo '{"private":true}' > package.json; printf '%s\n' "$mention" > mention; "$@")
  sync -f "$draft"
  mv -T "$draft" "$folder"
)
npm_add() {
  [ ! -s "$home/registry" ] || export npm_config_registry="$(cat "$home/registry")"
  npm install --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error --save-exact "$@" || {
    code=$?
    [ $code -gt 128 ] || echo ${REGISTRY_TRIED} "$(npm config list --long | sed -n 's|//.*@|//|; s/^registry = "\([^"?]*\).*/\1/p')"
    exit $code
  }
}
openclaw_add() {
  given=$(readlink -f "$(command -v openclaw)" 2>/dev/null) || :
  given=\${given%/*}
  case $given in */lib/node_modules/openclaw)
    if [ "$(node -p 'require(process.argv[1]).version' "$given/package.json")" = "$1" ]; then
      mkdir node_modules
      cp -RP --preserve=mode --reflink=auto "$given" node_modules/
      return
    fi
  esac
  npm_add -- "openclaw@$1"
  cd node_modules/openclaw
  npm run --if-present postinstall
}`;

/** Makes every later install use this registry, whatever the user's npmrc says. Without one, npm's settings decide. */
export function pinRegistry(url: string | undefined): Script {
  return url ? sh`printf '%s\n' ${url} > registry` : sh`rm -f registry`;
}

/** Installs whichever of OpenClaw and the npm plugins the host lacks. When it has them all, no process starts. */
export function installRuntimes(openclaw: string, npmPlugins: readonly string[]): Script {
  if (!/^\d[\w.+-]*$/.test(openclaw)) {
    throw usageError("bad_version", `"${openclaw}" is not an OpenClaw version.`, "Give one such as 2026.9.6.");
  }
  const ensure = (folder: string, mention: string, install: Script) =>
    sh`[ -d "\${CREEL_RUNTIMES:-$home/runtimes}"/${folder} ] || install_runtime ${folder} ${mention} ${install}`;
  return lines([
    INSTALL,
    ensure(openclawFolder(openclaw), `"openclaw":${JSON.stringify(openclaw)}`, sh`openclaw_add ${openclaw}`),
    // A plugin's peer is OpenClaw itself, which the gateway supplies.
    ...npmPlugins.map((spec) =>
      ensure(pluginFolder(spec), JSON.stringify(spec), sh`npm_add --legacy-peer-deps -- ${spec}`),
    ),
  ]);
}

/** Calls `discard` on the home's own runtimes and migrated configs that neither a release nor the running gateway uses. */
export const DISCARD_RUNTIMES = sh`
for mention in runtimes/*/mention; do
  case $mention in *.partial/mention) continue; esac
  if [ -f "$mention" ] && ! grep -qsFf "$mention" launched.json releases/*/release.json; then
    discard "\${mention%/*}"
  fi
done
for migration in migrations/*.json; do
  runtime=\${migration#*/}
  if [ -f "$migration" ] && ! grep -qsF "\${runtime%%.*}" launched.json releases/*/release.json; then
    discard "$migration"
  fi
done`;
