// Pulumi starts whichever `node` is on PATH, so this file must parse on one that is too old for the rest of Creel.
import "../../bin/platform.js";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";

if (Number.parseInt(process.versions.node, 10) < 24) {
  throw new Error(
    `creel/pulumi needs Node 24 or later, and Pulumi started ${process.version}.\n` +
      "  Run `npm exec -c 'pulumi up'`, which uses the Node 24 that npm installed with Creel.",
  );
}

// A checkout runs its source. An `await import()` here would shut out Pulumi programs that compile to CommonJS.
const main = existsSync(new URL("index.ts", import.meta.url)) ? "./index.ts" : "../../dist/pulumi/index.js";
export const { Fleet, Foundation, LoadBalancerMember, Rollout, Server, Snapshot } = createRequire(import.meta.url)(
  main,
);

/** Every stack's state calls this by name, so it stays for good. It is no part of the typed interface. */
export function dynamicProvider(kind) {
  return createRequire(import.meta.url)(main.replace("index", "provider/kinds")).providerOf(kind);
}
