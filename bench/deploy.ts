import { randomBytes } from "node:crypto";
import { mkdirSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { skill } from "../test/support/cli.ts";
import { writeFiles } from "../test/support/temp.ts";
import { atLeast, atMost, built, median, scratch, seconds, timed } from "./kit.ts";
import { openSshHosts } from "./openssh.ts";

const RUNS = 3;

/** Twenty skills of three files each, every one of them new. */
function skills() {
  const noise = () => randomBytes(1500).toString("base64");
  const one = (name) => ({
    ...skill(name, { body: noise() }),
    [`skills/${name}/notes.md`]: noise(),
    [`skills/${name}/data.txt`]: noise(),
  });
  return Object.assign({}, ...Array.from({ length: 20 }, (_, n) => one(`skill-${n}`)));
}

export async function measure() {
  await using dir = scratch();
  const creel = await built(dir.path);
  const cases = [];
  for (const count of [20, 100]) {
    await using fleet = await openFleet(creel, count);
    cases.push(...(await compare(fleet, count)));
  }
  await using fleet = await openFleet(creel, 1);
  return [...cases, await delta(fleet)];
}

async function openFleet(command, count) {
  await using parts = new AsyncDisposableStack();
  const [machines, { path: cwd }] = [parts.use(scratch()), parts.use(scratch())];
  const { hosts, keyFile, knownHosts } = parts.use(await openSshHosts(machines.path, count));
  const listed = hosts.map(({ user, port, gatewayPort }) => ({
    address: "127.0.0.1",
    port,
    user,
    sudo: false,
    gatewayPort,
  }));
  const settings = {
    name: "bench",
    provider: { type: "ssh", sshConfig: false, knownHosts },
    deploy: { canary: 0, batch: "100%", snapshot: false },
    pools: { web: { hosts: listed } },
  };
  writeFiles(cwd, { "fleet.yaml": stringify(settings), ...skills() });
  const creel = (...args) => timed([...command, "--yes", "--json", ...args], { cwd, env: { CREEL_SSH_KEY: keyFile } });
  parts.defer(() => creel("destroy", "--no-snapshot"));
  await creel("up");
  const opened = parts.move();
  return { cwd, creel, hosts, keyFile, knownHosts, [Symbol.asyncDispose]: () => opened.disposeAsync() };
}

async function compare(fleet, count) {
  const { cwd, creel, hosts, keyFile } = fleet;
  const [own, bare] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    writeFiles(cwd, skills());
    own.push((await creel("deploy")).ms);
    const script = [
      process.execPath,
      join(import.meta.dirname, "bare-deploy.js"),
      JSON.stringify({ hosts, keyFile, release: `r${run}` }),
    ];
    bare.push((await timed(script, { cwd })).ms);
  }
  const [ours, theirs] = [median(own), await ansible(fleet)];
  return [
    atLeast(
      `deploy to ${count} hosts, faster than Ansible`,
      theirs / ours,
      12,
      "times",
      `${seconds(ours)} and ${seconds(theirs)}`,
    ),
    atMost(
      `deploy to ${count} hosts, against a bare ssh2 script`,
      ours / median(bare),
      1.5,
      "times",
      `${seconds(ours)} and ${seconds(median(bare))}`,
    ),
  ];
}

async function ansible({ cwd, hosts, keyFile, knownHosts }) {
  const variables = ({ port, user, home, gatewayPort }) => ({
    ansible_port: port,
    ansible_user: user,
    ansible_remote_tmp: `${home}/tmp`,
    home,
    gatewayPort,
  });
  const vars = {
    ansible_host: "127.0.0.1",
    ansible_python_interpreter: "/usr/bin/python3",
    release: "r0",
    bundle: join(cwd, "skills.tgz"),
  };
  const all = { vars, hosts: Object.fromEntries(hosts.map((host, n) => [`h${n}`, variables(host)])) };
  writeFiles(cwd, { "inventory.yml": stringify({ all }) });
  await timed(["tar", "-czf", vars.bundle, "skills"], { cwd });
  const sockets = join(cwd, "sockets");
  mkdirSync(sockets);
  const env = {
    PATH: process.env.PATH,
    HOME: cwd,
    LC_ALL: "C.UTF-8",
    ANSIBLE_PIPELINING: "true",
    ANSIBLE_TIMEOUT: "300",
    ANSIBLE_SSH_CONTROL_PATH_DIR: sockets,
    ANSIBLE_SSH_ARGS: `-o ControlMaster=auto -o ControlPersist=10m -o UserKnownHostsFile=${knownHosts}`,
  };
  const playbook = [
    "ansible-playbook",
    "-i",
    "inventory.yml",
    "--forks",
    String(hosts.length),
    "--private-key",
    keyFile,
  ];
  try {
    return (await timed([...playbook, join(import.meta.dirname, "ansible-deploy.yml")], { cwd, env })).ms;
  } finally {
    await Promise.allSettled(
      readdirSync(sockets).map((name) => timed(["ssh", "-S", join(sockets, name), "-O", "exit", "127.0.0.1"])),
    );
  }
}

async function delta({ cwd, creel }) {
  const [FILES, SIZE] = [500, 100_000];
  rmSync(join(cwd, "skills"), { recursive: true });
  const blobs = Array.from({ length: FILES }, (_, n) => [`skills/big/data/${n}.bin`, randomBytes(SIZE)]);
  writeFiles(cwd, { ...skill("big"), ...Object.fromEntries(blobs) });
  await creel("deploy");
  writeFiles(cwd, { "skills/big/data/0.bin": randomBytes(SIZE) });
  const [{ bytesSent }] = JSON.parse((await creel("deploy")).stdout).rollout.instances;
  return atMost(
    "one changed file in a 50 MB release, share sent",
    (100 * bytesSent) / (FILES * SIZE),
    1,
    "%",
    `${bytesSent} bytes`,
  );
}
