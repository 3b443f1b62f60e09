import { CreelError } from "../../support/errors.ts";
import { CLAIM } from "../programs.ts";
import { type Script, sh } from "../shell.ts";
import { downloadPackage, NPM, nodeFor, SUITABLE_NODE } from "../system/node.ts";
import { operatorConfig, readRegistry } from "../system/registry.ts";

/** Runs a script as the login user, and gives its stdout. */
type Run = (doing: string, script: Script, stdin?: string) => Promise<string>;

/** Makes the home, and puts Node 24 and npm in its `node/` unless those on the PATH will do. */
export async function ensureNode(
  host: string,
  home: Script,
  run: Run,
  declared: string | undefined,
  signal: AbortSignal,
): Promise<void> {
  const survey = sh`
    mkdir -p ${home}; cd ${home}; ${CLAIM}
    if node --version 2> /dev/null | grep -Eq ${SUITABLE_NODE} && npm --version > /dev/null 2>&1; then exit; fi
    uname -m
    cat /etc/npmrc "$HOME/.npmrc" 2> /dev/null || :`;
  const [machine, ...npmrc] = (await run("look for Node", survey)).split("\n");
  if (!machine) return;

  const own = readRegistry(npmrc.join("\n"), declared);
  const url = (own ?? readRegistry(await operatorConfig(signal)))?.url;
  if (!url) {
    throw new CreelError("registry_unknown", `${host} has no Node 24, and no npm registry to fetch it from.`, {
      hint: "Set npmRegistry in fleet.yaml, put `registry=URL` in ~/.npmrc on the host, or install Node 24 there.",
    });
  }
  for (const [folder, pinned] of [
    ["runtime", nodeFor(host, machine)],
    ["npm", NPM],
  ] as const) {
    const script = sh`
      mkdir -p ${home}/node/draft; cd ${home}/node
      ${downloadPackage(url, pinned, "draft/package.tgz")}
      tar -xzf draft/package.tgz -C draft
      chmod 700 draft/package/bin/*
      sync -f draft; rm -rf ${folder}; mv -T draft/package ${folder}; rm -r draft`;
    await run(`install ${pinned.name} ${pinned.version}`, script, own?.authorization?.reveal());
  }
  // The links come last, so that an interrupted install is not found on the PATH.
  await run(
    "run Node",
    sh`
    cd ${home}/node; mkdir -p bin
    printf 'registry=%s\n' ${url} > npm/npmrc
    ln -sf ../npm/bin/npm-cli.js bin/npm; ln -sf ../npm/bin/npx-cli.js bin/npx; ln -sf ../runtime/bin/node bin/node
    npm --version`,
  );
}
