import { randomBytes } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { skill } from "../test/support/cli.ts";
import { writeFiles } from "../test/support/temp.ts";
import { ansibleDeploy } from "./ansible.ts";
import { againstScript, alternate } from "./contest.ts";
import { atLeast, atMost, built, scratch, seconds } from "./kit.ts";
import { listedFleet } from "./listed-fleet.ts";
import { openSshHosts } from "./openssh.ts";
import { delayed } from "./relay.ts";

export async function measure() {
  await using dir = scratch();
  const command = await built(dir.path);
  const cases = [];
  for (const count of [20, 100, 1]) {
    await using homes = scratch();
    await using machines = await openSshHosts(homes.path, count);
    await using fleet = await listedFleet(command, machines);
    if (count === 1) cases.push(await delta(fleet));
    else cases.push(...(await onLoopback(fleet, machines)), ...(await withDelay(fleet, machines)));
  }
  return cases;
}

async function onLoopback(fleet, machines) {
  const runs = await alternate(3, {
    creel: () => fleet.deploy(machines),
    script: () => fleet.bareDeploy(machines),
    withNode: () => fleet.bareDeploy(machines, "node -e 0"),
    ansible: () => ansibleDeploy(fleet.cwd, machines),
  });
  const { creel, ansible, withNode } = runs;
  const name = `deploy to ${machines.hosts.length} hosts`;
  const times = `${seconds(creel.ms)} and ${seconds(ansible.ms)}`;
  return [
    atLeast(`${name}, faster than Ansible`, ansible.ms / creel.ms, 18, "times", times),
    againstScript(`${name}, against a bare ssh2 script`, runs, 1.5, { "with an empty Node on each host": withNode }),
  ];
}

async function withDelay(fleet, machines) {
  await using far = await delayed(machines, 50);
  const count = machines.hosts.length;
  const deploys = await alternate(5, { creel: () => fleet.deploy(far), script: () => fleet.bareDeploy(far) });
  const cases = [againstScript(`deploy to ${count} hosts at 50 ms, against a bare ssh2 script`, deploys, 1.5)];
  if (count < 100) return cases;

  const looks = await alternate(5, {
    async creel() {
      const run = await fleet.creel(["status"], far);
      if (!JSON.parse(run.stdout).instances.every(({ healthy }) => healthy)) throw new Error(run.stdout);
      return run;
    },
    script: () => fleet.bareCommand(far, "uname"),
    withNode: () => fleet.bareCommand(far, "node -e 0"),
  });
  const floors = { "with an empty Node as the command": looks.withNode };
  return [
    ...cases,
    againstScript(`status of ${count} hosts at 50 ms, against one command on each`, looks, 1.3, floors),
  ];
}

async function delta({ cwd, creel }) {
  const [FILES, SIZE] = [500, 100_000];
  rmSync(join(cwd, "skills"), { recursive: true });
  const blobs = Array.from({ length: FILES }, (_, n) => [`skills/big/data/${n}.bin`, randomBytes(SIZE)]);
  writeFiles(cwd, { ...skill("big"), ...Object.fromEntries(blobs) });
  await creel(["deploy"]);
  writeFiles(cwd, { "skills/big/data/0.bin": randomBytes(SIZE) });
  const [{ bytesSent }] = JSON.parse((await creel(["deploy"])).stdout).rollout.instances;
  const share = (100 * bytesSent) / (FILES * SIZE);
  return atMost("one changed file in a 50 MB release, share sent", share, 1, "%", `${bytesSent} bytes`);
}
