import { createHash } from "node:crypto";
import { once } from "node:events";
import { createReadStream, existsSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { machine } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { NODE, NPM } from "../../../src/host/system/node.ts";
import { writeFiles } from "../temp.ts";
import { cached } from "./cache.ts";
import { run } from "./run.ts";

export const OPENCLAW = "2026.9.6";

/** An npm cache that has seen all that a host will ask for. */
export async function warmCache() {
  const upstream = (await run(["npm", "config", "get", "registry"])).replace(/\/$/, "");
  const tools = [NODE[machine()], NPM].map((tool) => `${tool?.name}@${tool?.version}`);
  const cache = await cached("npm", [upstream, tools, OPENCLAW], async (cache) => {
    const cwd = join(cache, "trial");
    const npm = (...args: string[]) => run(["npm", ...args, `--cache=${cache}`, `--registry=${upstream}`], { cwd });
    writeFiles(cwd, { "package.json": "{}" });
    await npm("cache", "add", ...tools);
    await npm("install", "--ignore-scripts", "--no-audit", `openclaw@${OPENCLAW}`);
    rmSync(cwd, { recursive: true });
  });
  return { upstream, cache };
}

/** Where npm's cache keeps the reply for a URL: an index line, found by the key's hash, names the content's hash. */
function cachedReply(cache: string, url: string) {
  const fanOut = (hex: string) => join(hex.slice(0, 2), hex.slice(2, 4), hex.slice(4));
  const key = createHash("sha256").update(`make-fetch-happen:request-cache:${url}`).digest("hex");
  const index = join(cache, "_cacache/index-v5", fanOut(key));
  if (!existsSync(index)) return undefined;
  const [, algorithm = "", hash = ""] = readFileSync(index, "utf8").match(/"integrity":"(\w+)-([^" ]+)/) ?? [];
  return join(cache, "_cacache/content-v2", algorithm, fanOut(Buffer.from(hash, "base64").toString("hex")));
}

export type Mirror = Awaited<ReturnType<typeof serveMirror>>;

/** A read-only npm registry on loopback with Node, npm and one OpenClaw. Once warm it asks nobody for anything. */
export async function serveMirror() {
  const { upstream, cache } = await warmCache();
  const requests: { path: string; authorization: string | undefined }[] = [];
  const server = createServer(({ url: path = "", headers }, reply) => {
    requests.push({ path, authorization: headers.authorization });
    const file = cachedReply(cache, upstream + path);
    if (!file) reply.writeHead(404).end("{}");
    else if (path.endsWith(".tgz")) pipeline(createReadStream(file), reply, () => {});
    else reply.end(readFileSync(file, "utf8").replaceAll(upstream, `http://${headers.host}`));
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/`,
    requests,
    [Symbol.dispose]: () => server.close().closeAllConnections(),
  };
}
