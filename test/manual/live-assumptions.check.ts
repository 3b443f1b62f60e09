import { randomUUID } from "node:crypto";
import { expect, test, vi } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../src/support/clock.ts";
import { digitalocean, hetzner, raksmart } from "../live/emulators.ts";
import { editing, runLive, sending } from "../live/rig.ts";
import { OTHER_WAY } from "../support/digitalocean/account.ts";

test("the report names each assumption that Hetzner breaks", async () => {
  const quirks = {
    listLag: 5 * MINUTE,
    nameHeld: 2 * MINUTE,
    runningAfterRebuild: false,
    guestIgnoresShutdown: true,
    autoDeleteAddresses: false,
  };
  const cloud = await hetzner(quirks, {
    "PUT /v1/primary_ips/\\d+"(next, { json }) {
      json.auto_delete = false;
      return next();
    },
    "DELETE /v1/servers/\\d+": editing(() => (cloud.faults.ignoresUserData = true)),
    "GET /v1/actions": editing(({ actions }) => {
      for (const action of actions) action.started = new Date(Date.parse(action.started) - HOUR).toISOString();
      cloud.project.quirks.forgetsActions = true;
    }),
  });
  cloud.faults.firstBootAfterRestore = true;
  const ran = await runLive(cloud);

  expect(ran, ran.output).toMatchObject({ code: 1, outcomes: { hibernate: "passed", wake: "failed" } });
  expect(ran.broken).toEqual([
    ...["action-time", "actions-kept", "address-deleted", "name-free", "restore-no-first-boot"],
    ...["running-after-rebuild", "server-listed", "shutdown", "snapshot-listed", "wake-first-boot"],
  ]);
  expect(ran.markdown).toMatch(/\| running-after-rebuild \|.*\| did not hold \| The server was off after its rebuild/);
  expect(cloud.left()).toEqual([]);
});

const soldOut = ({ project }) => project.soldOut.add("cx23@fsn1");
const failBuild = ({ project, writes }) => {
  project.machines.create = async () => {
    await vi.waitUntil(() => writes().some(({ route }) => route.includes("primary_ips")), MINUTE);
    throw new Error("The build failed.");
  };
};

test.each([
  ["stock", "create", { showsStock: false }, soldOut],
  ["failed-build", "create", { failedCreateLeavesServer: false }, failBuild],
  ["first-boot", "create", {}, ({ faults }) => (faults.ignoresUserData = true)],
  ["quota", "deploy", { snapshotQuota: 0 }, () => {}],
])("without %s the %s step fails, and the run cleans up", async (id, step, quirks, spoil) => {
  const cloud = await hetzner(quirks);
  spoil(cloud);
  const ran = await runLive(cloud);

  expect(ran, ran.output).toMatchObject({ code: 1, broken: [id], outcomes: { [step]: "failed", destroy: "not run" } });
  expect(ran.unexercised).toContain("wake-disk");
  expect(ran.markdown).not.toMatch(/\d+\.\d+\.\d+\.\d+/);
  expect(cloud.left()).toEqual([]);
});

const refusal = (status) => ({ status, headers: {}, json: { problem: "No." } });

test("the report names each assumption that RakSmart breaks", async () => {
  let justOrdered = false;
  const cloud = await raksmart({
    "POST /v1/servers": editing(({ server }) => {
      server.root_password = "issued-all-the-same";
      justOrdered = true;
    }),
    async "GET /v1/servers"(next, { headers }) {
      if (cloud.clock.now() - headers["x-api-timestamp"] * SECOND > 3 * MINUTE) return refusal(401);
      const lags = justOrdered;
      justOrdered = false;
      const reply = await next();
      return lags ? { ...reply, json: { servers: [] } } : reply;
    },
    "GET /v1/servers/[^/]+": editing(({ server }) => delete server.created_at),
    "GET /v1/servers/[^/]+/metrics": async () => refusal(404),
    "POST /v1/servers/[^/]+/stop": editing(({ server }) => (server.status = "running")),
    "PATCH /v1/servers/[^/]+/metadata": sending((body) => (body.idempotency_key = randomUUID())),
    "PATCH /v1/snapshots/[^/]+/metadata": sending(({ metadata }) => (metadata["live-check"] ??= "kept")),
    "GET /v1/snapshots": sending((body) => Object.assign(body, { tag: undefined, per_page: 100 })),
    "GET /v1/snap.*": editing(({ snapshots }) => snapshots.map((snapshot) => delete snapshot.size_gb)),
    "DELETE /v1/snapshots/.+": async () => refusal(405),
  });
  const ran = await runLive(cloud);

  expect(ran, ran.output).toMatchObject({ code: 1, outcomes: { wake: "passed", destroy: "failed" } });
  expect(ran.broken).toEqual([
    ...["error-body", "idempotency", "metrics", "paging", "public-keys", "rate-header", "server-fields"],
    ...["server-listed", "snapshot-delete", "snapshot-fields", "snapshot-filter", "snapshot-labels-merge"],
    ...["status-at-once", "timestamps"],
  ]);
  expect(ran.report.cleanUp).toMatchObject({ verified: false, left: ["snapshot", "snapshot", "snapshot"] });
});

const replaceLabels = (body) => (body.metadata["creel-fleet"] = null);

test.each([
  ["server-labels-merge", { "PATCH /v1/servers/[^/]+/metadata": sending(replaceLabels) }],
  ["status-error", { "GET /v1/servers.*": editing((json) => [json.server ?? json.servers].flat().map(fail)) }],
])("without %s the first step fails, and the server is deleted all the same", async (id, rules) => {
  const cloud = await raksmart(rules);
  const ran = await runLive(cloud);

  expect(ran, ran.output).toMatchObject({ code: 1, outcomes: { create: "failed" } });
  expect(ran.broken).toContain(id);
  expect(cloud.left()).toEqual([]);
});

function fail(server) {
  if (server.status === "running") server.status = "failed";
}

test("the report names each assumption that DigitalOcean breaks", async () => {
  const cloud = await digitalocean(OTHER_WAY);
  cloud.faults.firstBootAfterRestore = true;
  const ran = await runLive(cloud);
  expect(ran.code, ran.output).toBe(0);
  expect(ran.broken).toEqual([
    "newest-action-first",
    "restore-no-first-boot",
    "running-after-rebuild",
    "server-listed",
    "snapshot-tags",
    "tags-shown",
  ]);
  expect(cloud.left()).toEqual([]);
});
