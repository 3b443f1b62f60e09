import { randomUUID } from "node:crypto";
import { mkdtempSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { writeFiles } from "../test/support/temp.ts";
import { timed } from "./kit.ts";

/** Deploys the folder `skills` in `cwd`, with pipelining, ControlPersist and a fork a host. It starts unconnected. */
export async function ansibleDeploy(cwd, { hosts, keyFile, knownHosts }) {
  const variables = ({ address, port, user, home, gatewayPort }) => ({
    ansible_host: address,
    ansible_port: port,
    ansible_user: user,
    ansible_remote_tmp: `${home}/tmp`,
    home,
    gatewayPort,
  });
  const vars = {
    ansible_python_interpreter: "/usr/bin/python3",
    release: randomUUID(),
    bundle: join(cwd, "skills.tgz"),
  };
  const all = { vars, hosts: Object.fromEntries(hosts.map((host, n) => [`h${n}`, variables(host)])) };
  writeFiles(cwd, { "inventory.yml": stringify({ all }) });
  await timed(["tar", "-czf", vars.bundle, "skills"], { cwd });
  const sockets = mkdtempSync(join(cwd, "sockets"));
  const env = {
    PATH: process.env.PATH,
    HOME: cwd,
    LC_ALL: "C.UTF-8",
    ANSIBLE_PIPELINING: "true",
    ANSIBLE_TIMEOUT: "300",
    ANSIBLE_SSH_CONTROL_PATH_DIR: sockets,
    ANSIBLE_SSH_ARGS: `-o ControlMaster=auto -o ControlPersist=10m -o UserKnownHostsFile=${knownHosts}`,
  };
  const options = ["-i", "inventory.yml", "--forks", String(hosts.length), "--private-key", keyFile];
  try {
    return await timed(["ansible-playbook", ...options, join(import.meta.dirname, "ansible-deploy.yml")], { cwd, env });
  } finally {
    await Promise.allSettled(
      readdirSync(sockets).map((name) => timed(["ssh", "-S", join(sockets, name), "-O", "exit", "127.0.0.1"])),
    );
  }
}
