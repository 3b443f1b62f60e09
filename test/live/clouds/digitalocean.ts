import { z } from "zod";
import { Api } from "../../../src/providers/digitalocean/api.ts";
import { fleetTag } from "../../../src/providers/digitalocean/label-sets.ts";
import type { Kind } from "../../../src/providers/digitalocean/wire.ts";
import { count } from "../../../src/support/words.ts";
import { type Assumption, heldIf, outOfReach, unexercised } from "../assumption.ts";
import { type Access, type Cloud, credential, mentioning, NEVER } from "../cloud.ts";
import { accepted, type Traffic } from "../traffic.ts";
import { listedAtOnce } from "./any.ts";

const KINDS = {
  droplets: "server",
  images: "snapshot",
  load_balancers: "load balancer",
  firewalls: "firewall",
  ssh_keys: "SSH key",
  tags: "tag",
} satisfies Partial<Record<Kind, string>>;

const tagged = z.object({ id: z.number(), status: z.string(), tags: z.array(z.string()) });
const Droplet = z.object({ droplet: tagged.extend({ locked: z.boolean() }) });
const Images = z.object({ images: z.array(tagged.extend({ name: z.string() })) });
const Actions = z.object({ actions: z.array(z.object({ id: z.number() })) });
const Attached = z.object({ resources: z.tuple([z.object({ resource_id: z.string(), resource_type: z.string() })]) });
const Ordered = z.object({ type: z.string() });

export function digitalocean(access: Access): Cloud {
  const { url, clock, traffic, config } = access;
  const api = new Api({ url, clock, token: credential(access, "DIGITALOCEAN_TOKEN") });
  const list = (kind: keyof typeof KINDS, filter = {}) =>
    api.list(kind, { ...filter, ...(kind === "images" && { private: "true" }) }, NEVER, { fresh: true });

  const listed = traffic.onAccepted("POST /droplets", async ({ reply }) => {
    const droplets = await api.list("droplets", { tag_name: fleetTag(config.name) }, NEVER, { fresh: true });
    return droplets.some(({ id }) => id === Droplet.parse(reply).droplet.id);
  });
  const shown = traffic.onAccepted("POST /tags/*/resources", async ({ line, request }) => {
    const [{ resource_id, resource_type }] = Attached.parse(request).resources;
    const resource = await api.get(resource_type === "image" ? "images" : "droplets", resource_id, NEVER);
    // A tag that has been replaced by now, or whose resource is gone, shows nothing.
    const tag = line.split("/")[2] ?? "";
    return !resource || resource.tags.includes(tag) || traffic.to(`DELETE /tags/${tag}`).length > 0;
  });

  return {
    assumptions: [
      listedAtOnce("server", listed),
      {
        id: "tags-shown",
        claim: "A tag shows on its resource as soon as it is attached.",
        eitherWay: true,
        async judge() {
          const late = (await Promise.all(shown)).filter((isShown) => !isShown).length;
          if (shown.length === 0) return unexercised("No tag was attached.");
          return heldIf(late === 0, `The next read lacked ${late} of ${count(shown.length, "tag")}.`);
        },
      },
      ...ofTraffic(traffic, config.name),
      outOfReach("tag-limit", "A droplet takes at least 16 tags.", "The run puts fewer on one."),
      outOfReach(
        "prices",
        "A snapshot costs $0.06 a GB, and a load balancer $12, a month.",
        "Only the bill shows them.",
      ),
    ],
    async leftovers() {
      const found = Object.entries(KINDS).map(async ([kind, noun]) =>
        mentioning(access, await list(kind as keyof typeof KINDS)).map(({ name }) => ({ kind: noun, name })),
      );
      return (await Promise.all(found)).flat();
    },
  };
}

function ofTraffic(traffic: Traffic, fleet: string): Assumption[] {
  return [
    {
      id: "snapshot-tags",
      claim: "A snapshot does not inherit its droplet's tags.",
      eitherWay: true,
      after: "snapshot",
      judge() {
        const own = traffic.replies("GET /images", Images).flatMap(({ images }) => images);
        const inherits = own.some(({ tags }) => tags.includes(fleetTag(fleet)));
        return heldIf(!inherits, `The snapshot ${inherits ? "had" : "lacked"} its droplet's tag.`);
      },
    },
    {
      id: "running-after-rebuild",
      claim: "A droplet is running after a rebuild.",
      eitherWay: true,
      after: "restore",
      judge() {
        const orders = traffic
          .to("POST /droplets/*/actions")
          .filter((order) => order.step === "restore" && accepted(order));
        const started = orders.some(({ request }) => Ordered.parse(request).type === "power_on");
        return heldIf(!started, `Creel ${started ? "had" : "did not have"} to power it on.`);
      },
    },
    {
      id: "newest-action-first",
      claim: "A droplet's actions are listed newest first.",
      eitherWay: true,
      judge() {
        const pages = traffic.replies("GET /droplets/*/actions", Actions).filter(({ actions }) => actions.length > 1);
        if (pages.length === 0) return unexercised("No list had two actions.");
        const falling = pages.filter(({ actions }) => actions.every(({ id }, at) => id <= (actions[at - 1]?.id ?? id)));
        return heldIf(
          falling.length === pages.length,
          `${falling.length} of ${count(pages.length, "list")} had that order.`,
        );
      },
    },
  ];
}
