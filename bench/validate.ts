import { randomBytes } from "node:crypto";
import { appendFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { create } from "tar";
import { atMost, built, measured, scratch, seconds } from "./kit.ts";

const MEGABYTES = 500;

export async function measure() {
  await using dir = scratch();
  const [node, creel] = await built(dir.path);
  const cwd = join(dir.path, "fleet");
  const folder = join(cwd, "big/atlas");
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, "SKILL.md"), "---\ndescription: Shows maps.\n---\n");
  writeFileSync(join(folder, "openclaw.plugin.json"), '{ "id": "atlas", "configSchema": {} }');
  for (let written = 0; written < MEGABYTES; written++) appendFileSync(join(folder, "maps.bin"), randomBytes(1e6));
  await create({ cwd: join(cwd, "big"), file: join(cwd, "atlas.tgz"), gzip: { level: 0 } }, ["atlas"]);

  const cases = [];
  for (const [where, setting] of [
    ["a skill", "skills: ./big"],
    ["a plugin's tarball", "openclaw: { plugins: [./atlas.tgz] }"],
  ]) {
    writeFileSync(join(cwd, "fleet.yaml"), `name: bench\n${setting}\npools: { main: }\n`);
    const { ms, peak } = await measured([node, creel, "validate"], { cwd });
    cases.push(atMost(`validate with ${MEGABYTES} MB in ${where}, peak memory`, peak, 300, "MB", seconds(ms)));
  }
  return cases;
}
