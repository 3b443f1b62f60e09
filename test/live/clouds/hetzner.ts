import { z } from "zod";
import { Api } from "../../../src/providers/hetzner/api.ts";
import { type OwnedKind, Problem, Started } from "../../../src/providers/hetzner/wire.ts";
import { Label } from "../../../src/providers/labels.ts";
import { MINUTE, poll, SECOND } from "../../../src/support/clock.ts";
import { count, duration } from "../../../src/support/words.ts";
import { type Assumption, broken, held, heldIf, outOfReach, shownBy, unexercised } from "../assumption.ts";
import { type Access, type Cloud, credential, mentioning, NEVER } from "../cloud.ts";
import { accepted, type Exchange, type Traffic } from "../traffic.ts";
import { listedAtOnce } from "./any.ts";

const KINDS: Record<OwnedKind, string> = {
  servers: "server",
  images: "snapshot",
  load_balancers: "load balancer",
  primary_ips: "address",
  firewalls: "firewall",
  networks: "network",
  ssh_keys: "SSH key",
};
const ORDER_SNAPSHOT = "POST /servers/*/actions/create_image";

const identified = z.object({ id: z.number() });
const Ordered = z.object({ server: identified.extend({ public_net: z.object({ ipv4: identified }) }) });
const Imaged = z.object({ image: identified });
const Settled = z.object({ server: z.object({ status: z.enum(["running", "off"]), locked: z.literal(false) }) });
const Actions = z.object({
  actions: z.array(
    identified.extend({
      command: z.string(),
      status: z.string(),
      started: z.string(),
      finished: z.string().nullable(),
    }),
  ),
});

export function hetzner(access: Access): Cloud {
  const { url, clock, traffic } = access;
  const api = new Api({ url, clock, token: credential(access, "HCLOUD_TOKEN") });
  const list = (kind: OwnedKind, filter = {}) =>
    api.list(kind, { ...filter, ...(kind === "images" && { type: "snapshot" }) }, NEVER, { fresh: true });
  const isListed = async (kind: OwnedKind, { id }: { id: number }) =>
    (await list(kind, { label_selector: `${Label.fleet}=${access.config.name}` })).some((item) => item.id === id);

  return {
    assumptions: [
      listedAtOnce(
        "server",
        traffic.onAccepted("POST /servers", ({ reply }) => isListed("servers", Ordered.parse(reply).server)),
      ),
      listedAtOnce(
        "snapshot",
        traffic.onAccepted(ORDER_SNAPSHOT, ({ reply }) => isListed("images", Imaged.parse(reply).image)),
      ),
      ...ofOrders(traffic),
      ...ofActions(traffic, api),
      addressGoes(access, api),
      outOfReach("snapshot-limit", "An account has room for 30 snapshots.", "The run takes 3."),
      outOfReach("cpu-scale", "CPU metrics are a share of the whole server.", "Creel reads no metrics from Hetzner."),
    ],
    async leftovers() {
      // An address has the fleet's label only once Creel has claimed it.
      const addresses = traffic.replies("POST /servers", Ordered).map(({ server }) => server.public_net.ipv4.id);
      const found = (Object.keys(KINDS) as OwnedKind[]).map(async (kind) => {
        const all = await list(kind);
        const ordered = all.filter(({ id }) => kind === "primary_ips" && addresses.includes(id));
        return [...new Set([...mentioning(access, all), ...ordered])].map(({ id, name }) => ({
          kind: KINDS[kind],
          name: name ?? String(id),
        }));
      });
      return (await Promise.all(found)).flat();
    },
  };
}

const refusals = (exchanges: Exchange[], ...codes: string[]) =>
  exchanges.filter(({ reply }) => codes.includes(Problem.safeParse(reply).data?.error.code ?? ""));

function ofOrders(traffic: Traffic): Assumption[] {
  const orders = () => traffic.to("POST /servers");
  return [
    {
      id: "stock",
      claim: "A plan that is listed as available can be ordered.",
      eitherWay: true,
      judge() {
        // The plan refuses a run whose plan is sold out, so the first order is for one that was listed.
        const first = orders().filter(({ step }) => step === "create");
        if (first.some(accepted)) return held("The plan was listed as available, and its order was accepted.");
        return refusals(first, "resource_unavailable", "placement_error").length > 0
          ? broken("The plan was listed as available, and Hetzner had no room for it.")
          : unexercised("No order was accepted, or refused for lack of room.");
      },
    },
    {
      id: "quota",
      claim: "The account has room for one more server and three more snapshots.",
      judge: (evidence) =>
        refusals(traffic.exchanges, "resource_limit_exceeded").length > 0
          ? broken("Hetzner refused an order with resource_limit_exceeded.")
          : shownBy("hibernate", [], "Hetzner refused no order for a limit.")(evidence),
    },
    {
      id: "name-free",
      claim: "A deleted server's name is free at once.",
      eitherWay: true,
      judge() {
        const again = orders().filter(({ step }) => step === "wake");
        const taken = refusals(again, "uniqueness_error").length;
        if (taken > 0) return broken(`Hetzner refused ${count(taken, "order")} because the name was taken.`);
        return again.some(accepted)
          ? held("The wake ordered a server of the same name, and Hetzner accepted it.")
          : unexercised("No second server was ordered.");
      },
    },
    {
      id: "failed-build",
      claim: "A build that fails leaves a server, which must be deleted.",
      eitherWay: true,
      judge() {
        const failed = endedActions(traffic).some(
          ({ command, status }) => command === "create_server" && status === "error",
        );
        const deletion = traffic.to("DELETE /servers/*").at(-1);
        if (!failed || !deletion) return unexercised("No build failed.");
        return heldIf(
          accepted(deletion),
          `After a failed build, Hetzner answered the deletion with ${deletion.status}.`,
        );
      },
    },
  ];
}

function endedActions(traffic: Traffic) {
  const seen = traffic.replies("GET /actions", Actions).flatMap(({ actions }) => actions);
  return seen.flatMap(({ finished, started, ...action }) =>
    finished ? { ...action, took: Date.parse(finished) - Date.parse(started) } : [],
  );
}

function ofActions(traffic: Traffic, api: Api): Assumption[] {
  return [
    {
      id: "running-after-rebuild",
      claim: "A running server runs again after a rebuild.",
      eitherWay: true,
      judge() {
        const rebuild = traffic.to("POST /servers/*/actions/rebuild").find(accepted);
        const [first] = rebuild ? traffic.replies("GET /servers/*", Settled, traffic.since(rebuild)) : [];
        if (!first) return unexercised("No rebuild ended.");
        return heldIf(first.server.status === "running", `The server was ${first.server.status} after its rebuild.`);
      },
    },
    {
      id: "shutdown",
      claim: "The guest powers off when it is asked to shut down.",
      eitherWay: true,
      after: "hibernate",
      judge: () =>
        traffic.to("POST /servers/*/actions/poweroff").length === 0
          ? held("The server went off after a shutdown.")
          : broken("The server stayed on, and Creel cut its power."),
    },
    {
      id: "action-time",
      claim: "No action takes more than 15 minutes.",
      judge() {
        const [slowest] = endedActions(traffic).sort((a, b) => b.took - a.took);
        if (!slowest) return unexercised("No poll showed an action that had ended.");
        return heldIf(slowest.took <= 15 * MINUTE, `The slowest was ${slowest.command}, at ${duration(slowest.took)}.`);
      },
    },
    {
      id: "actions-kept",
      claim: "An action can still be read after it has ended.",
      eitherWay: true,
      after: "restore",
      async judge({ signal }) {
        const [build] = traffic.replies("POST /servers", Started).flat();
        if (!build) return unexercised("The reply to the first order was lost.");
        const read = await api.call({ method: "GET", path: `/actions?id=${build.id}`, fresh: true, signal });
        const kept = read(Actions).actions.length > 0;
        return heldIf(kept, `Three steps later, Hetzner ${kept ? "still gave" : "no longer gave"} the server's build.`);
      },
    },
  ];
}

function addressGoes({ traffic, clock }: Access, api: Api): Assumption {
  return {
    id: "address-deleted",
    claim: "A server's IPv4 address is deleted with it.",
    eitherWay: true,
    after: "hibernate",
    async judge({ signal }) {
      const [first] = traffic.replies("POST /servers", Ordered);
      if (!first) return unexercised("The reply to the first order was lost.");
      const isGone = async () => !(await api.get("primary_ips", first.server.public_net.ipv4.id, signal));
      return (await poll({ clock, signal, every: 5 * SECOND, timeout: 30 * SECOND }, isGone))
        ? held("The address was gone after the server was deleted.")
        : broken("The address was still there 30 s after the server was deleted.");
    },
  };
}
