/** Fleet, pool and instance names are joined into host names and labels, so they keep to what both allow. */
export const NAME = /^[a-z0-9](?:[a-z0-9-]*[a-z0-9])?$/;
export const LONGEST_NAME = 63;
export const MOST_INSTANCES = 10_000;

export const ENV_NAME = /^[A-Za-z_][A-Za-z0-9_]*$/;

/** The nearest valid name: "Café Bots" gives "cafe-bots". Empty when nothing of it can be kept. */
export function toName(text: string): string {
  const unaccented = text.normalize("NFKD").replace(/\p{Mark}/gu, "");
  return (unaccented.toLowerCase().match(/[a-z0-9]+/g) ?? []).join("-");
}

/** `sales` for `acme-staff-sales`, `2` for `acme-support-2`. */
export function shortName(pool: { name: string; prefix: string }, instance: string): string {
  const short = instance.slice(pool.prefix.length);
  if (!instance.startsWith(pool.prefix) || !NAME.test(short)) {
    throw new RangeError(`${JSON.stringify(instance)} cannot name an instance of pool ${pool.name}.`);
  }
  return short;
}

/** Every instance that `fleet.yaml` lets a pool come to have. */
export function possibleInstances(pool: {
  autoscale?: { max: number } | undefined;
  prefix: string;
  instances: string[];
}): string[] {
  const { autoscale, prefix, instances } = pool;
  return autoscale ? Array.from({ length: autoscale.max }, (_, index) => prefix + (index + 1)) : instances;
}
