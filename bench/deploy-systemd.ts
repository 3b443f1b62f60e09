import { againstScript, alternate } from "./contest.ts";
import { built, scratch } from "./kit.ts";
import { listedFleet } from "./listed-fleet.ts";
import { delayed } from "./relay.ts";
import { systemdHosts } from "./systemd.ts";

const COUNT = 20;

export async function measure() {
  await using dir = scratch();
  const command = await built(dir.path);
  await using machines = await systemdHosts(dir.path, COUNT);
  await using fleet = await listedFleet(command, machines);
  await using far = await delayed(machines, 50);
  const cases = [];
  for (const [where, route] of [
    ["", machines],
    [" at 50 ms", far],
  ]) {
    const runs = await alternate(5, { creel: () => fleet.deploy(route), script: () => fleet.bareDeploy(route) });
    cases.push(againstScript(`deploy to ${COUNT} systemd hosts${where}, against a bare ssh2 script`, runs, 1.5));
  }
  return cases;
}
