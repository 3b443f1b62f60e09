import { randomUUID } from "node:crypto";
import { z } from "zod";
import { Label } from "../../../src/providers/labels.ts";
import { type SignedClientOptions, signedCaller } from "../../../src/providers/raksmart/caller.ts";
import { SignedClient } from "../../../src/providers/raksmart/client.ts";
import { replies } from "../../../src/providers/raksmart/replies.ts";
import { documented } from "../../../src/providers/raksmart/routes.ts";
import { HOUR, MINUTE } from "../../../src/support/clock.ts";
import { count, list } from "../../../src/support/words.ts";
import {
  type Assumption,
  broken,
  type Evidence,
  held,
  heldIf,
  outOfReach,
  refused,
  shownBy,
  unexercised,
  type Verdict,
} from "../assumption.ts";
import { type Access, type Cloud, credential, mentioning } from "../cloud.ts";
import { accepted, type Exchange, type Traffic } from "../traffic.ts";
import { listedAtOnce } from "./any.ts";

/** A label that Creel does not read, for the probes to write on the run's own resources. */
const PROBE = "live-check";
const WRITES_A_MINUTE = 30;
const FRESH = { fresh: true };

interface Account extends Access {
  keys: SignedClientOptions;
  client: SignedClient;
  tag: string;
}

export function raksmart(access: Access): Cloud {
  const { url, clock, traffic } = access;
  const [key, secret] = [credential(access, "RAKSMART_API_KEY"), credential(access, "RAKSMART_API_SECRET")];
  const keys = { url, key: key.reveal(), secret: secret.reveal() };
  const client = new SignedClient(keys, { clock });
  const account = { ...access, keys, client, tag: `creel:${access.config.name}` };
  const looks = traffic.onAccepted("POST /servers", async ({ reply }) => {
    const listed = await client.listServers({ tag: account.tag }, FRESH);
    return listed.some(({ id }) => id === replies.server.parse(reply).id);
  });

  return {
    cost: "RakSmart publishes no prices, so the check cannot estimate its cost. It may bill each server for a whole month.",
    assumptions: [
      listedAtOnce("server", looks),
      ...ofServers(traffic),
      ...ofLabels(account),
      ...ofSnapshots(account),
      ...ofRequests(account),
      outOfReach(
        "user-data-size",
        "User-data may be MIME multipart, and 32 KiB long.",
        "The run sends a short cloud-config.",
      ),
      outOfReach(
        "restore-stopped",
        "A stopped server can be restored and rebooted.",
        "The run restores a running server.",
      ),
      outOfReach("members", "A load balancer's members can be listed and removed.", "The run uses no load balancer."),
      outOfReach(
        "rate-windows",
        "Rate limits slide, and a creation counts as a write.",
        "The run stays below the limits.",
      ),
    ],
    async leftovers() {
      const [servers, snapshots] = await Promise.all([client.listServers({}, FRESH), client.listSnapshots({}, FRESH)]);
      const ours = (kind: string, all: { id: string; name: string }[], remove: (id: string) => Promise<void>) =>
        mentioning(access, all).map(({ id, name }) => ({
          ...{ kind, name },
          delete: name.startsWith(access.config.name) ? () => remove(id) : undefined,
        }));
      return [
        ...ours("server", servers, (id) => client.deleteServer(id)),
        ...ours("snapshot", snapshots, (id) => client.deleteSnapshot(id)),
      ];
    },
  };
}

/** Whether the last of these replies' resources has all the fields. */
function hasFields(resources: Record<string, unknown>[], fields: string[]): Verdict {
  const last = resources.at(-1);
  if (!last) return unexercised("No reply had one.");
  const missing = fields.filter((field) => !(field in last));
  return missing.length > 0 ? broken(`The reply lacked ${list(missing)}.`) : held("The reply had each of them.");
}

const Fields = z.record(z.string(), z.unknown());
const RawServer = z.object({ server: Fields }).transform(({ server }) => server);
const RawSnapshots = z.object({ snapshots: z.array(Fields) }).transform(({ snapshots }) => snapshots);
const Patch = z.object({ metadata: Fields });
/** An outage or a rate limit says nothing about a route. */
const isAnswer = ({ status }: Exchange) => status < 500 && status !== 429;
const firstServer = ({ orders }: Evidence) => orders.servers[0]?.id ?? "";

function ofServers(traffic: Traffic): Assumption[] {
  const fields = ["name", "plan", "region", "image", "ipv6", "created_at"];
  return [
    {
      id: "server-fields",
      claim: `A server has ${list(fields)}.`,
      judge: () => hasFields(traffic.replies("GET /servers/*", RawServer), fields),
    },
    {
      id: "public-keys",
      claim: "ssh_keys takes OpenSSH public keys, and the server then gets no root password.",
      judge() {
        const orders = traffic.to("POST /servers");
        const order = orders.find(accepted) ?? orders.find(({ reply }) => /ssh.key/i.test(JSON.stringify(reply ?? "")));
        if (!order) return unexercised("No order was accepted, or refused for its keys.");
        if (!accepted(order)) return broken("The order was refused for its keys.");
        const password = /password":"[^"]/.test(JSON.stringify(order.reply));
        return heldIf(!password, `The order was accepted, and its reply had ${password ? "a" : "no"} password.`);
      },
    },
    {
      id: "status-at-once",
      claim: "A server's status changes as soon as a write is accepted.",
      judge() {
        const [stopping] = traffic.replies("POST /servers/*/stop", replies.server);
        const stop = traffic.to("POST /servers/*/stop").find(accepted);
        const seen =
          stopping ?? (stop && traffic.replies("GET /servers", replies.servers, traffic.since(stop))[0]?.items[0]);
        if (!seen) return unexercised("No server was stopped.");
        return heldIf(seen.status !== "running", `The first status after a stop was ${seen.status}.`);
      },
    },
    {
      id: "status-error",
      claim: "A server whose build fails has the status error.",
      judge({ steps }) {
        const codes = steps.map(({ error }) => error?.code);
        if (codes.includes("server_failed")) return held("A server had that status.");
        const last = traffic.replies("GET /servers", replies.servers).at(-1)?.items[0];
        return codes.includes("provider_timeout") && last
          ? broken(`Creel gave up waiting for a server with the status ${last.status}.`)
          : unexercised("No server failed.");
      },
    },
  ];
}

function ofLabels({ client, traffic }: Account): Assumption[] {
  return [
    {
      id: "server-labels",
      claim: "A new server keeps the tags and metadata of its order.",
      judge: shownBy("create", ["labels_dropped"], "Creel found the server by its tag and its metadata."),
    },
    {
      id: "server-labels-merge",
      claim: "PATCH /servers/{id}/metadata merges, and null removes a key.",
      judge() {
        const patches = traffic.to("PATCH /servers/*/metadata").filter(isAnswer);
        const fault = patches.map(faultOf).find(Boolean);
        if (fault) return broken(fault);
        return patches.some(({ request }) => Object.values(Patch.parse(request).metadata).includes(null))
          ? held(`Each of ${count(patches.length, "write")} changed its own keys, and left the fleet's label.`)
          : unexercised("No write removed a key.");
      },
    },
    {
      id: "idempotency",
      claim: "A write that is repeated with the same idempotency key acts once.",
      after: "create",
      async judge(evidence) {
        const [id, { signal }] = [firstServer(evidence), evidence];
        const idempotencyKey = randomUUID();
        const first = () => client.updateMetadata(id, { [PROBE]: "first" }, { signal, idempotencyKey });
        await first();
        await client.updateMetadata(id, { [PROBE]: "second" }, { signal });
        const repeat = async () => {
          await first();
          const once = (await client.getServer(id, { signal, ...FRESH })).metadata[PROBE] === "second";
          return heldIf(once, `A repeated write ${once ? "left a later one alone" : "undid a later one"}.`);
        };
        return repeat().catch(refused);
      },
    },
  ];
}

function faultOf({ status, request, reply }: Exchange): string | undefined {
  const { metadata } = replies.server.safeParse(reply).data ?? {};
  if (!metadata) return `A write was answered with ${status}, and no server.`;
  if (!(Label.fleet in metadata)) return "A write replaced the other keys.";
  const ignored = Object.entries(Patch.parse(request).metadata).find(
    ([key, value]) => value !== (metadata[key] ?? null),
  );
  return ignored && `A write did not ${ignored[1] === null ? "remove" : "set"} a key.`;
}

function ofSnapshots({ client, keys, clock, traffic, tag }: Account): Assumption[] {
  const fields = ["server_id", "size_gb", "status", "tags", "metadata"];
  return [
    {
      id: "snapshot-fields",
      claim: `A snapshot has ${list(fields)}.`,
      judge: () => hasFields(traffic.replies("GET /snapshots", RawSnapshots).flat(), fields),
    },
    {
      id: "snapshot-filter",
      claim: "GET /snapshots filters by tag.",
      after: "snapshot",
      async judge({ signal }) {
        const filtered = (await client.listSnapshots({ tag: `${tag}-unused` }, { signal })).length === 0;
        return heldIf(filtered, `The list for an unused tag was ${filtered ? "" : "not "}empty.`);
      },
    },
    {
      id: "snapshot-labels-merge",
      claim: "PATCH /snapshots/{id}/metadata merges, and null removes a key.",
      // Nothing needs the first snapshot any more, so a write that replaces its labels does not end the run.
      after: "wake",
      async judge({ orders, signal }) {
        const id = orders.snapshots[0]?.id ?? "";
        const write = async (value: string | null) => {
          await client.updateSnapshotMetadata(id, { [PROBE]: value }, { signal });
          return (await client.listSnapshots({ tag }, { signal })).find((each) => each.id === id)?.metadata ?? {};
        };
        const probe = async () => {
          const added = await write("probe");
          if (!(PROBE in added)) return broken("A new key did not show.");
          if (!(Label.fleet in added)) return broken("A new key replaced the others.");
          if (PROBE in (await write(null))) return broken("null left the key.");
          return held("A key was added and removed, and the fleet's label stayed.");
        };
        return probe().catch(refused);
      },
    },
    {
      id: "paging",
      claim: "Lists take page and per_page, and reply with next_page.",
      after: "snapshot",
      async judge({ signal }) {
        const call = signedCaller(keys, { clock });
        const page = (page: number) =>
          call({ ...documented.listSnapshots({}, page), body: { tag, page, per_page: 1 } }, { signal });
        const [first, second] = [await page(1), await page(2)];
        const paged = first.items.length === 1 && first.nextPage === 2 && first.items[0]?.id !== second.items[0]?.id;
        return heldIf(paged, `Two snapshots, at one a page, ${paged ? "came" : "did not come"} on two linked pages.`);
      },
    },
    {
      id: "snapshot-delete",
      claim: "DELETE /snapshots/{id} deletes a snapshot, and takes an idempotency key in its body.",
      judge() {
        const answered = traffic.to("DELETE /snapshots/*").find(isAnswer);
        if (!answered) return unexercised("No deletion was answered.");
        return heldIf(accepted(answered), `A deletion was answered with ${answered.status}.`);
      },
    },
  ];
}

function ofRequests({ client, keys, clock, traffic, tag }: Account): Assumption[] {
  return [
    {
      id: "metrics",
      claim: "GET /servers/{id}/metrics gives a total.",
      after: "deploy",
      judge(evidence) {
        const query = { metric: "webhook_requests", from: clock.now() - HOUR, to: clock.now() };
        const total = client.metricTotal(firstServer(evidence), query, { signal: evidence.signal });
        return total.then((requests) => held(`The total of webhook_requests was ${requests}.`), refused);
      },
    },
    {
      id: "timestamps",
      claim: "A request's timestamp may be minutes off.",
      after: "create",
      judge({ signal }) {
        const late = new SignedClient(keys, { clock: { ...clock, now: () => clock.now() - 4 * MINUTE } });
        return late
          .listServers({ tag }, { signal })
          .then(() => held("A read dated 4 minutes ago was accepted."), refused);
      },
    },
    {
      id: "error-body",
      claim: "An error's body is {error: {code, message}}.",
      judge() {
        // Every run asks for a server that it has just deleted.
        const refusal = traffic.exchanges.find(({ status }) => status >= 400 && status < 500);
        if (!refusal) return unexercised("No request was refused.");
        const { code, message } = replies.error.safeParse(refusal.reply).data ?? {};
        const shaped = Boolean(code && message);
        return heldIf(shaped, `A reply with status ${refusal.status} had ${shaped ? "that" : "another"} body.`);
      },
    },
    {
      id: "rate-header",
      claim: "X-RateLimit-Remaining counts the request's own class.",
      after: "deploy",
      judge() {
        const most = (route: string) =>
          Math.max(...traffic.to(route).map(({ headers }) => Number(headers.get("x-ratelimit-remaining") ?? -1)));
        const [reads, writes] = [most("GET /servers"), most("PATCH /servers/*/metadata")];
        if (Math.min(reads, writes) < 0) return broken("Replies lacked the header.");
        const apart = writes < WRITES_A_MINUTE && reads >= WRITES_A_MINUTE;
        return heldIf(apart, `The header was at most ${reads} after a read, and ${writes} after a write.`);
      },
    },
  ];
}
