import { mkdir, mkdtempDisposable, readdir, readFile, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { create } from "tar";
import { stripTypes } from "../launcher/strip-types.ts";
import { messageOf, usageError } from "../support/errors.ts";
import { packagePath, packageVersion } from "../support/package.ts";
import { bytesOf } from "./build/files.ts";
import { OWN_PLUGIN, OWN_PLUGIN_SKILLS } from "./build/own-plugin.ts";

/** Writes Creel's plugin and its skill into `folder`, as a tarball for `openclaw plugins install`. Gives its path. */
export async function packPlugin(folder: string): Promise<string> {
  await using scratch = await mkdtempDisposable(join(tmpdir(), "creel-"));
  for (const [name, content] of await packageFiles()) {
    const path = join(scratch.path, "package", name);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, content);
  }
  const file = join(folder, `creel-plugin-${packageVersion()}.tgz`);
  try {
    await mkdir(folder, { recursive: true });
    await create({ cwd: scratch.path, file, gzip: true, portable: true }, ["package"]);
  } catch (error) {
    throw usageError("file_unwritable", `${file} cannot be written: ${messageOf(error)}.`, "Name another folder.");
  }
  return file;
}

async function packageFiles(): Promise<Map<string, string | Buffer>> {
  const read = (name: string) => readFile(join(OWN_PLUGIN, name), "utf8");
  const manifest = { ...JSON.parse(await read("package.json")), version: packageVersion(), license: "MIT" };
  const files = new Map<string, string | Buffer>([
    ["package.json", `${JSON.stringify({ ...manifest, openclaw: { extensions: ["./index.js"] } }, null, 2)}\n`],
    ["openclaw.plugin.json", await read("openclaw.plugin.json")],
    ["LICENSE", await readFile(packagePath("LICENSE"))],
  ]);
  // OpenClaw loads TypeScript from a folder, and installs only JavaScript.
  for (const name of (await readdir(OWN_PLUGIN)).filter((name) => name.endsWith(".ts"))) {
    const code = stripTypes(await read(name)).replace(/( from "\.\/[\w-]+)\.ts"/g, '$1.js"');
    files.set(name.replace(/ts$/, "js"), code);
  }
  for (const [name, file] of OWN_PLUGIN_SKILLS) files.set(name, await bytesOf(file));
  return files;
}
