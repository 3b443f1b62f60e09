import { notFound, refuse } from "./refusal.ts";

const tagged = (account) => [...account.droplets, ...account.images.filter((image) => !image.public)];

export function showTag(account, name) {
  return {
    name,
    resources: { count: tagged(account).filter((each) => account.shownTags(each).includes(name)).length },
  };
}

/** A URL must have the tag's own capitals. */
const named = (account, name) => (account.tags.get(name.toLowerCase()) === name ? name : notFound());

const resourcesIn = (account, { resources }) =>
  resources.map(({ resource_type, resource_id }) => account.find(`${resource_type}s`, resource_id));

function untag(account, resource, tag) {
  if (!resource.tags.includes(tag)) return;
  account.setTags(
    resource,
    resource.tags.filter((other) => other !== tag),
  );
  const wasMember = resource.size && account.load_balancers.some((balancer) => balancer.tag === tag);
  if (wasMember && account.quirks.cutsConnections) account.machines.cutConnections?.(resource.id);
}

export const tagRoutes = {
  "POST /tags": (account, { body }) => ({ tag: showTag(account, account.ensureTag(body.name)) }),
  "GET /tags/{id}": (account, { id }) => ({ tag: showTag(account, named(account, id)) }),
  "DELETE /tags/{id}"(account, { id }) {
    account.tags.delete(named(account, id).toLowerCase());
    for (const resource of tagged(account)) untag(account, resource, id);
    for (const firewall of account.firewalls) firewall.tags = firewall.tags.filter((tag) => tag !== id);
  },
  "POST /tags/{id}/resources"(account, { id, body }) {
    const tag = named(account, id);
    for (const resource of resourcesIn(account, body).filter(({ tags }) => !tags.includes(tag))) {
      if (resource.size && resource.tags.length >= account.quirks.tagsPerDroplet) refuse("too many tags");
      account.setTags(resource, [...resource.tags, tag]);
    }
  },
  "DELETE /tags/{id}/resources"(account, { id, body }) {
    for (const resource of resourcesIn(account, body)) untag(account, resource, named(account, id));
  },
};

/** The labels that a resource's tags hold, read as docs/formats.md says and with none of Creel's code. */
export function labelsIn(tags, subject = "d") {
  const sets = new Map();
  for (const tag of tags) {
    const [, about, version, part, parts, text] = /^creel:[^:]+:1:(\w+):(\w+):(\d+)-(\d+):(.*)$/.exec(tag) ?? [];
    if (about?.startsWith(subject))
      sets.set(version, Object.assign(sets.get(version) ?? Array(Number(parts)).fill(null), { [part - 1]: text }));
  }
  const whole = [...sets.keys()].sort().findLast((version) => !sets.get(version).includes(null));
  const plain = (word) => word.replace(/_(.)/g, (_, char) => ({ 0: ".", 1: "_" })[char] ?? char.toUpperCase());
  const words = sets.get(whole)?.join("").split(":").map(plain) ?? [];
  return Object.fromEntries(
    words.flatMap((word, at) => (at % 2 ? [] : [[word.replace(/^-/, "creel-"), words[at + 1]]])),
  );
}

/** A snapshot's labels may be in tags that only its name points to. */
export function labelsOfImage(account, { name, tags }) {
  const subject = / creel:[^:]+:(s\w{10})$/.exec(name)?.[1];
  const attached = labelsIn(tags, subject ?? "s");
  return subject && Object.keys(attached).length === 0 ? labelsIn(account.tags.values(), subject) : attached;
}
