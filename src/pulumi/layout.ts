import { Output } from "@pulumi/pulumi";
import { shortNames } from "../config/pools.ts";
import { invalidConfig, keyOf, problemsOf } from "../config/problems.ts";
import { pool as poolSchema } from "../config/schema/pool.ts";
import { isObject } from "../support/json.ts";

/** What decides which resources a pool has, and so must be known before any value is. */
export interface PoolLayout {
  name: string;
  /** Without the fleet's name: `support-1`. */
  instances: string[];
  autoscaled: boolean;
  balanced: boolean;
}

export function layoutOf(pools: unknown): PoolLayout[] {
  plain(pools, "pools");
  if (!isObject(pools)) throw invalidConfig(["pools  A fleet needs a pool. Add one, such as `main: {}`."]);
  return Object.entries(pools).map(([name, pool]) => poolLayout(name, plain(pool, `pools.${name}`)));
}

function poolLayout(name: string, pool: unknown): PoolLayout {
  const { instances, hosts, autoscale, loadBalancer } = isObject(pool) ? pool : {};
  const at = `pools.${name}`;
  const entries = (key: string, list: unknown, pick: (entry: unknown, at: string) => unknown) =>
    Array.isArray(list)
      ? list.map((entry, index) => pick(entry, `${at}.${key}[${index}]`))
      : plain(list, `${at}.${key}`);
  const naming = {
    instances: autoscale ? undefined : entries("instances", instances, plain),
    hosts: entries("hosts", hosts, nameOnly),
  };
  const parsed = poolSchema.safeParse(naming, { reportInput: true });
  if (!parsed.success) {
    const problems = problemsOf(parsed.error.issues, ["pools", name]);
    throw invalidConfig(problems.map(({ path, message }) => `${keyOf(path)}  ${message}`));
  }
  return {
    name,
    instances: shortNames(parsed.data).map((short) => `${name}-${short}`),
    autoscaled: Boolean(autoscale),
    balanced: Boolean(loadBalancer),
  };
}

/** A host's address may well come from another resource, and names nothing. */
function nameOnly(host: unknown, at: string) {
  const name = isObject(host) && !isPending(host) ? plain(host.name, `${at}.name`) : undefined;
  return { name, address: "unknown" };
}

function plain(value: unknown, at: string): unknown {
  if (!isPending(value)) return value;
  throw invalidConfig([`${at}  This decides which resources exist, so it cannot be an Output. Give a plain value.`]);
}

function isPending(value: unknown): boolean {
  return Output.isInstance(value) || value instanceof Promise;
}
