import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { tempDir } from "../temp.ts";

/** Hetzner's own CLI. Left to itself it calls the real API, so it gets a loopback endpoint and no other environment. */
export function hcloudAt(url, token) {
  if (URL.parse(url)?.hostname !== "127.0.0.1") throw new Error(`hcloud may only be pointed at loopback, not ${url}.`);
  const home = tempDir();
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    HCLOUD_CONFIG: join(home, "cli.toml"),
    HCLOUD_ENDPOINT: url,
    HCLOUD_TOKEN: token,
  };
  return async (...args) => (await promisify(execFile)("hcloud", args, { env })).stdout;
}
