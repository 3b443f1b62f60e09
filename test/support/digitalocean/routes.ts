import { dropletRoutes, showDroplet } from "./droplets.ts";
import { networkingRoutes, showBalancer } from "./networking.ts";
import { notFound, refuse } from "./refusal.ts";
import { showTag, tagRoutes } from "./tags.ts";

function page(key, items, { query, url }) {
  const number = Number(query.get("page") ?? 1);
  const size = Math.min(200, Number(query.get("per_page") ?? 20));
  const last = Math.ceil(items.length / size);
  const link = (to) =>
    `${url.origin}${url.pathname}?${new URLSearchParams({ ...Object.fromEntries(query), page: to })}`;
  const links = number < last ? { links: { pages: { next: link(number + 1), last: link(last) } } } : {};
  return { [key]: items.slice((number - 1) * size, number * size), ...links, meta: { total: items.length } };
}

const asIs = (_account, resource) => resource;
const showImage = (account, image) => ({ ...image, tags: account.shownTags(image) });

const FILTERS = {
  tag_name: (item, tag) => item.tags?.some((each) => each.toLowerCase() === tag.toLowerCase()),
  name: (item, name) => item.name === name,
  private: (item) => !item.public,
  type: (item, type) => type !== "distribution" || item.public,
};

function collection(path, kind, show = asIs) {
  return {
    [`GET ${path}`](account, request) {
      const { query } = request;
      if (query.has("tag_name") && query.has("name")) refuse("tag_name cannot be combined with name", 400);
      const items = account[kind]
        .filter((resource) => account.age(resource) >= Math.max(account.quirks.listLag, account.quirks.notFoundFor))
        .map((resource) => show(account, resource))
        .filter((item) => [...query].every(([key, value]) => !FILTERS[key] || FILTERS[key](item, value)));
      return page(kind, items, request);
    },
    [`GET ${path}/{id}`](account, { id }) {
      const resource = account.find(kind, id);
      if (kind === "droplets" && account.age(resource) < account.quirks.notFoundFor) notFound();
      return { [kind.slice(0, -1)]: show(account, resource) };
    },
  };
}

const actionsOf = (kind) => ({
  [`GET /${kind}/{id}/actions`](account, request) {
    const actions = account.actionsOn(account.find(kind, request.id));
    return page("actions", account.quirks.oldestActionFirst ? actions : actions.reverse(), request);
  },
});

export const routes = {
  ...collection("/droplets", "droplets", showDroplet),
  ...collection("/images", "images", showImage),
  ...collection("/firewalls", "firewalls"),
  ...collection("/load_balancers", "load_balancers", showBalancer),
  ...collection("/account/keys", "ssh_keys"),
  ...collection("/certificates", "certificates"),
  ...actionsOf("droplets"),
  ...actionsOf("images"),
  ...dropletRoutes,
  ...networkingRoutes,
  ...tagRoutes,
  "GET /actions/{id}": (account, { id }) => ({ action: account.find("actions", id) }),
  "GET /regions": (account, request) => page("regions", account.regions, request),
  "GET /sizes": (account, request) => page("sizes", account.sizes, request),
  "GET /tags": (account, request) =>
    page(
      "tags",
      [...account.tags.values()].map((name) => showTag(account, name)),
      request,
    ),
  "GET /account": ({ dropletLimit, status }) => ({
    account: {
      droplet_limit: dropletLimit,
      floating_ip_limit: 3,
      email: "ops@example.com",
      uuid: "emulated",
      email_verified: true,
      status,
      status_message: "",
    },
  }),
};
