import type { Operation } from "../context/operation.ts";
import { observeWithChannels } from "../observe/observe.ts";
import { type InstanceStatus, statusOf } from "../observe/status.ts";
import { packagePath } from "../support/package.ts";
import { openSshAccess, type SshAccess } from "./openssh.ts";

const STATES: Record<InstanceStatus["state"], true> = {
  running: true,
  asleep: true,
  stopped: true,
  building: true,
  busy: true,
  unreachable: true,
  failed: true,
  missing: true,
};

type Value = string | number | boolean | null;
type Variables = Record<string, Value | Unsafe | (Value | Unsafe)[]>;
type Unsafe = { __ansible_unsafe: string };

export interface Inventory {
  /** Every group is there even when it is empty, so that a play may name it. */
  groups: Record<string, { hosts?: string[]; vars?: Variables }>;
  hosts: Map<string, Variables>;
}

/** The fleet as Ansible sees it. It writes the files that the connection settings name. */
export async function inventory(op: Operation): Promise<Inventory> {
  const { config } = op;
  const observation = await observeWithChannels(op);
  const { instances } = await statusOf(op, observation);
  const access = await openSshAccess(op, observation.instances);
  const group = (belongs: (instance: InstanceStatus) => boolean) => ({
    hosts: instances.filter(belongs).map(({ name }) => name),
  });
  const pools = new Set([...config.pools.map(({ name }) => name), ...instances.map(({ pool }) => pool)]);
  const creel = {
    creel_fleet: config.name,
    creel_command: [process.execPath, packagePath("bin/creel.js"), "--file", config.file],
    creel_directory: process.cwd(),
  };
  return {
    groups: Object.fromEntries([
      ["all", { vars: literally(creel) }],
      ["creel", group(() => true)],
      ...[...pools].map((name) => [`pool_${name.replace(/\W/g, "_")}`, group(({ pool }) => pool === name)]),
      ...Object.keys(STATES).map((name) => [`state_${name}`, group(({ state }) => state === name)]),
    ]),
    hosts: new Map(instances.map((instance) => [instance.name, variablesOf(instance, access.get(instance.name))])),
  };
}

function variablesOf(instance: InstanceStatus, access: SshAccess | undefined): Variables {
  return literally({
    creel_pool: instance.pool,
    creel_state: instance.state,
    creel_healthy: instance.healthy,
    creel_note: instance.note,
    creel_release: instance.release,
    creel_openclaw: instance.openclaw,
    creel_server_id: instance.server?.id ?? null,
    creel_plan: instance.server?.plan ?? null,
    creel_region: instance.server?.region ?? null,
    creel_load_balancer: instance.loadBalancer,
    creel_privilege: access?.target.privilege ?? null,
    // Ansible would otherwise look the instance's name up in DNS, and log in to whatever answers.
    ...(access ? connectionOf(access) : { ansible_host: "no-server.invalid" }),
  });
}

function connectionOf({ target, keyFile, options, digest }: SshAccess): Record<string, Value> {
  return {
    ansible_host: target.address,
    ansible_port: target.port,
    ansible_user: target.user,
    ...(keyFile && { ansible_ssh_private_key_file: keyFile }),
    ansible_ssh_common_args: options,
    // These outrank ansible.cfg, where checking is often turned off.
    ansible_host_key_checking: true,
    ansible_ssh_host_key_checking: true,
    // Ansible shares connections by address, which hosts behind different jump hosts may have in common.
    ansible_control_path: `%(directory)s/creel-${digest}`,
    ansible_pipelining: true,
  };
}

/** Ansible takes every string of an inventory for a template, unless it is marked. */
function literally(variables: Record<string, Value | Value[]>): Variables {
  const mark = (value: Value) =>
    typeof value === "string" && /\{[{%#]|^#jinja2:/.test(value) ? { __ansible_unsafe: value } : value;
  return Object.fromEntries(
    Object.entries(variables).map(([name, value]) => [name, Array.isArray(value) ? value.map(mark) : mark(value)]),
  );
}
