import { createHash, randomBytes } from "node:crypto";
import { appendFileSync, createReadStream, globSync, rmSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { startSeaweedFs } from "../test/support/seaweedfs.ts";
import { standinCache } from "../test/support/standin.ts";
import { writeFiles } from "../test/support/temp.ts";
import { atMost, built, measured, scratch, seconds, timed } from "./kit.ts";

const MEGABYTES = 2000;

async function digestOf(file) {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(file)) hash.update(chunk);
  return hash.digest("hex");
}

export async function measure() {
  await using dir = scratch();
  await using seaweed = await startSeaweedFs();
  const command = await built(dir.path);
  const cwd = join(dir.path, "fleet");
  const { settings: backups } = await seaweed.bucket();
  writeFiles(cwd, { "fleet.yaml": stringify({ name: "bench", backups, pools: { main: {} } }) });
  const env = { ...process.env, ...seaweed.env, CREEL_CACHE_DIR: standinCache(undefined, join(dir.path, "cache")) };
  const options = { cwd, env };

  const cases = [];
  const run = async (what, ...args) => {
    const { ms, peak, stdout, stderr } = await measured([...command, "--yes", "--json", ...args], options);
    const reports = stderr.match(/the backup: \d/g)?.length ?? 0;
    const detail = `${seconds(ms)}, with ${reports} reports of progress`;
    cases.push(atMost(`${what} ${MEGABYTES / 1000} GB in object storage, peak memory`, peak, 300, "MB", detail));
    return JSON.parse(stdout);
  };
  try {
    await timed([...command, "up", "--yes"], options);
    const [state] = globSync(join(cwd, ".creel/sandbox/**/home/creel/state"));
    const file = join(state, "recordings.bin");
    for (let written = 0; written < MEGABYTES; written++) appendFileSync(file, randomBytes(1e6));
    const digest = await digestOf(file);

    const [backup] = (await run("back up", "backup", "create")).backups;
    if (backup.size < MEGABYTES * 1e6) throw new Error(`The backup has only ${backup.size} bytes.`);
    rmSync(file);
    await run("restore", "backup", "restore", "--backup", backup.id);
    if ((await digestOf(file)) !== digest) throw new Error("The restored file differs.");
  } finally {
    await timed([...command, "sandbox", "stop"], options);
  }
  return cases;
}
