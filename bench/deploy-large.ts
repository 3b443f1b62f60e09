import { randomBytes } from "node:crypto";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { atMost, built, scratch, seconds } from "./kit.ts";
import { listedFleet } from "./listed-fleet.ts";
import { openSshHosts } from "./openssh.ts";

const MEGABYTES = 500;

export async function measure() {
  await using dir = scratch();
  const command = await built(dir.path);
  const cases = [];
  for (const count of [1, 20]) {
    await using homes = scratch();
    await using machines = await openSshHosts(homes.path, count);
    await using fleet = await listedFleet(command, machines);
    const file = join(fleet.cwd, "skills/skill-0/maps.bin");
    for (let written = 0; written < MEGABYTES; written++) appendFileSync(file, randomBytes(1e6));
    const { ms, peak, stdout } = await fleet.creel(["deploy"]);
    const sent = JSON.parse(stdout).rollout.instances.filter(({ bytesSent }) => bytesSent >= MEGABYTES * 1e6);
    if (sent.length !== count) throw new Error(`Only ${sent.length} hosts were sent the file.`);
    cases.push(atMost(`deploy of ${MEGABYTES} MB to ${count} hosts, peak memory`, peak, 300, "MB", seconds(ms)));
  }
  return cases;
}
