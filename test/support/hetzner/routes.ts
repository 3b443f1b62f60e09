import { balancerRoutes, targetsOf } from "./balancers.ts";
import { checkLabels, listing } from "./listing.ts";
import { guardedBy, membersOf, networkingRoutes } from "./networking.ts";
import { pricing } from "./offer.ts";
import { refuse } from "./refusal.ts";
import { serverRoutes } from "./servers.ts";

const ids = (resources) => resources.map(({ id }) => id);
const plain = () => ({});

/** For each collection, the fields that follow from other state. */
const derived = {
  servers: (project, server) => ({ locked: project.isLocked(server) }),
  firewalls: (project, firewall) => ({
    applied_to: guardedBy(project, firewall).map(({ id }) => ({ type: "server", server: { id } })),
  }),
  networks: (project, network) => ({
    servers: ids(membersOf(project.servers, network)),
    load_balancers: ids(membersOf(project.load_balancers, network)),
  }),
  load_balancers: (project, balancer) => ({ targets: targetsOf(project, balancer) }),
  images: plain,
  ssh_keys: plain,
  primary_ips: plain,
  certificates: plain,
  locations: plain,
  server_types({ quirks, soldOut, unlisted }, { name, locations }) {
    const lacking = quirks.showsStock ? soldOut.union(unlisted) : unlisted;
    return { locations: locations.map((each) => ({ ...each, available: !lacking.has(`${name}@${each.name}`) })) };
  },
  load_balancer_types: plain,
};

const view = (project, kind, resource) => ({ ...resource, ...derived[kind](project, resource) });

function isListed(project, kind, { created }) {
  return !["servers", "images"].includes(kind) || project.clock.now() >= Date.parse(created) + project.quirks.listLag;
}

function collectionRoutes(kind) {
  const one = (project, resource) => ({ [kind.slice(0, -1)]: view(project, kind, resource) });
  return {
    [`GET /${kind}`](project, { query }) {
      const listed = project[kind].filter((resource) => isListed(project, kind, resource));
      const views = listed.map((resource) => view(project, kind, resource));
      return listing(kind, views, query);
    },
    [`GET /${kind}/{id}`]: (project, { id }) => one(project, project.find(kind, id)),
    [`PUT /${kind}/{id}`](project, { id, body }) {
      checkLabels(body.labels);
      return one(project, Object.assign(project.find(kind, id), body));
    },
  };
}

const remembered = (project) => project.actions.filter(({ finished }) => !(finished && project.quirks.forgetsActions));

export const routes = {
  ...Object.assign({}, ...Object.keys(derived).map(collectionRoutes)),
  ...serverRoutes,
  ...networkingRoutes,
  ...balancerRoutes,
  "POST /servers"(project, request) {
    const reply = serverRoutes["POST /servers"](project, request);
    return { ...reply, server: view(project, "servers", reply.server) };
  },
  "GET /pricing": () => ({ pricing }),
  "GET /actions"(project, { query }) {
    if (!query.has("id")) refuse("invalid_input", "id is required");
    return { actions: remembered(project).filter(({ id }) => query.getAll("id").includes(String(id))) };
  },
  "GET /actions/{id}": (project, { id }) => ({ action: project.find("actions", id) }),
  "GET /servers/{id}/actions"(project, { id, query }) {
    project.find("servers", id);
    const own = remembered(project).filter(({ resources }) => resources[0].id === id);
    return listing("actions", own, query);
  },
};
