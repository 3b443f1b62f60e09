import { readdir, readFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { Hono } from "hono";
import { stripTypes } from "../../launcher/strip-types.ts";
import { packagePath } from "../../support/package.ts";

const FOLDERS = [packagePath("src/controller/dashboard/public"), join(import.meta.dirname, "browser")];

const TYPES: Record<string, string> = {
  ".html": "text/html",
  ".css": "text/css",
  ".svg": "image/svg+xml",
  ".js": "text/javascript",
};

/** The page and its files. They hold nothing about the fleet: the page asks for a token, and then asks the API. */
export function dashboard() {
  let files: ReturnType<typeof load> | undefined;
  return new Hono().on("GET", ["/", "/assets/:file"], async (c) => {
    files ??= load();
    const file = (await files).get(scriptName(c.req.param("file") ?? "index.html"));
    return file ? c.body(file.text, 200, { "content-type": `${file.type}; charset=utf-8` }) : c.notFound();
  });
}

/** An installed Creel has compiled scripts. A checkout has their source, whose types are stripped here. */
async function load() {
  const files = new Map<string, { type: string; text: string }>();
  for (const folder of FOLDERS) {
    for (const name of await readdir(folder)) {
      const type = TYPES[extname(scriptName(name))];
      if (!type || name.endsWith(".d.ts")) continue;
      const text = await readFile(join(folder, name), "utf8");
      files.set(scriptName(name), { type, text: name.endsWith(".ts") ? stripTypes(text) : text });
    }
  }
  return files;
}

function scriptName(name: string): string {
  return name.replace(/\.ts$/, ".js");
}
