import { mkdir, rm, symlink, writeFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { npmModulePath, npmScript } from "../../support/npm.ts";
import { quote } from "./shell.ts";

/** Fills `bin` with this process's Node and an npm that runs on it. Gives the PATH for servers. */
export async function providePrograms(bin: string, path: string | undefined): Promise<string> {
  await rm(bin, { recursive: true, force: true });
  await mkdir(bin, { recursive: true });
  await symlink(process.execPath, join(bin, "node"));
  const npm = npmScript(path);
  const modules = npmModulePath(npm);
  if (npm && modules) {
    await writeFile(join(bin, "npm"), `#!/bin/sh\nNODE_PATH=${quote(modules)} exec node ${quote(npm)} "$@"\n`, {
      mode: 0o755,
    });
  }
  return `${bin}${delimiter}${path}`;
}
