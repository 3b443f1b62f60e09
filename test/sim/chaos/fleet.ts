import { generateKeyPair } from "../../../src/host/keys.ts";
import { Label } from "../../../src/model/labels.ts";
import { ownership } from "../../../src/providers/labels.ts";
import { EMULATED } from "../../support/sim/clouds.ts";
import { ENV, PROMPT } from "../../support/sim/fleets.ts";
import { simulate } from "../../support/sim/sim.ts";
import { BACKUP_JOB } from "../model/rules.ts";

export const SERVER_PRICE = 10;

const STRANGERS_KEY = generateKeyPair();

export const CLOUDS = {
  raksmart: { regions: ["tokyo", "silicon-valley"], plans: ["vps-2c-4gb", "vps-4c-8gb"] },
  ...EMULATED,
};

/** A small fleet of random shape, not yet up, in an account that it shares with a stranger. */
export async function randomFleet(dice, type) {
  const { regions, plans, otherWay = {}, balancesOneRegion } = CLOUDS[type];
  const autoscale = { min: 1, max: 3, stableFor: "1m", cooldown: "30s" };
  const idle = { after: "2m", action: dice.pick(["stop", "hibernate"]) };
  const web = {
    ...(dice.chance(0.4) ? { autoscale, idle } : { instances: dice.between(1, 3) }),
    ...(dice.chance(0.75) && { loadBalancer: { name: "front", ...(type in EMULATED && { allowPlainHttp: true }) } }),
    plan: plans[0],
  };
  web.region = web.loadBalancer && balancesOneRegion ? regions.slice(0, 1) : regions;
  const prices = {
    plans: Object.fromEntries(plans.map((plan) => [plan, SERVER_PRICE])),
    loadBalancer: 0,
    currency: "USD",
  };
  const settings = {
    provider: { type, prices: { ...prices, snapshot: dice.pick([0, 0, 0, 1]) } },
    budget: { monthly: dice.pick([30, 40]) },
    ...(dice.chance(0.3) && { schedule: { backups: BACKUP_JOB } }),
    ...(dice.chance(0.25) && { modelBudget: { monthly: 5, action: "pause" } }),
    controller: { interval: "30s" },
    openclaw: { version: "2026.9.4" },
    smoke: [PROMPT],
    secrets: { MODEL_KEY: { env: "MODEL_KEY" }, BOT_TOKEN: { env: "BOT_TOKEN" } },
    deploy: { startTimeout: "5s", checkTimeout: "4s", drainTimeout: "10s", keepSnapshots: 1, keepReleases: 2 },
    pools: {
      web,
      ...(web.instances !== 3 && dice.chance(0.3) && { staff: { instances: ["ana"], idle, plan: plans[0] } }),
    },
  };
  const buildTime = dice.between(3, 15) * 1000;
  const quirks = Object.fromEntries(Object.entries(otherWay).filter(() => dice.chance(0.5)));
  const sim = await simulate(settings, { env: { ...ENV }, random: dice.random, buildTime, quirks });
  return { sim, foreign: await (type in EMULATED ? moveInOtherFleet(sim, type) : moveInStranger(sim)) };
}

/** Its server has the labels of one of our instances, but for the one that says whose it is. */
async function moveInOtherFleet({ cloud, clock, loginKey }, type) {
  const { regions, plans } = CLOUDS[type];
  const { signal } = new AbortController();
  const { shared, lifecycle, snapshots } = cloud.open({ fleet: "other", clock });
  await shared.ensure({ loginKey, sshRanges: ["192.0.2.0/24"], regions, balancers: [] }, signal);
  const labels = { ...ownership("other"), [Label.pool]: "web", [Label.instance]: "acme-web-3" };
  // Hetzner would not let two servers have one name.
  const name = type === "hetzner" ? "other-web-3" : "acme-web-3";
  const order = { name, labels, plan: plans[0], region: regions[0], source: { image: undefined } };
  const server = await lifecycle.create({ ...order, loginKey, bootKey: STRANGERS_KEY }, signal);
  const snapshot = await snapshots.create(server, { name, labels: { ...labels, [Label.kind]: "deploy" } }, signal);
  return [server.id, snapshot.id];
}

/** Its server and snapshot have our names, tag and labels, all but the one that says whose they are. */
async function moveInStranger({ cloud }) {
  const metadata = { [Label.fleet]: "other", [Label.pool]: "web", [Label.instance]: "acme-web-3" };
  const marks = { name: "acme-web-3", tags: ["creel:acme"], metadata };
  const order = { ...marks, plan: "vps-2c-4gb", region: "tokyo", image: "debian-12" };
  const { id } = (await cloud.call("POST", "/servers", order)).body.server;
  await cloud.idle();
  await cloud.call("POST", `/servers/${id}/snapshots`, { ...marks, metadata: { ...metadata, [Label.kind]: "deploy" } });
  await cloud.call("POST", "/load-balancers/front/members", { server_id: id, port: 80 });
  await cloud.idle();
  cloud.requests.length = 0;
  return [id, cloud.state.snapshots[0].id, cloud.state.pools[0].members[0].serverId];
}
