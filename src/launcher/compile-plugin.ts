import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { stripTypes } from "./strip-types.ts";

/** A quoted path of a TypeScript file beside this one, in an import or in `package.json`. */
const SIBLING = /"(\.\/[\w-]+)\.ts"/g;

/**
 * Turns a copy of Creel's own plugin into JavaScript. OpenClaw loads that as it is, while for TypeScript it starts a
 * compiler in each thread that loads plugins, at every start.
 */
export function compilePlugin(folder: string): void {
  if (!existsSync(folder)) return;
  const renamed = (text: string) => text.replace(SIBLING, '"$1.js"');
  for (const name of readdirSync(folder).filter((name) => name.endsWith(".ts"))) {
    const file = join(folder, name);
    writeFileSync(file.replace(/ts$/, "js"), renamed(stripTypes(readFileSync(file, "utf8"))));
    rmSync(file);
  }
  const manifest = join(folder, "package.json");
  writeFileSync(manifest, renamed(readFileSync(manifest, "utf8")));
}
