import { Label } from "../../../src/model/labels.ts";
import { ENV, PROMPT } from "../../support/sim/fleets.ts";
import { simulate } from "../../support/sim/sim.ts";
import { BACKUP_JOB } from "../model/rules.ts";

export const PRICES = { "vps-2c-4gb": 10, "vps-4c-8gb": 10 };

/** A small fleet of random shape, not yet up, in an account that it shares with a stranger. */
export async function randomFleet(dice) {
  const autoscale = { min: 1, max: 3, stableFor: "1m", cooldown: "30s" };
  const idle = { after: "2m", action: dice.pick(["stop", "hibernate"]) };
  const web = {
    ...(dice.chance(0.4) ? { autoscale, idle } : { instances: dice.between(1, 3) }),
    ...(dice.chance(0.75) && { loadBalancer: { name: "front" } }),
    region: ["tokyo", "silicon-valley"],
    plan: "vps-2c-4gb",
  };
  const settings = {
    provider: { type: "raksmart", prices: { plans: PRICES, snapshot: dice.pick([0, 0, 0, 1]) } },
    budget: { monthly: dice.pick([30, 40]) },
    ...(dice.chance(0.3) && { schedule: { backups: BACKUP_JOB } }),
    ...(dice.chance(0.25) && { modelBudget: { monthly: 5, action: "pause" } }),
    controller: { interval: "30s" },
    openclaw: { version: "2026.9.4" },
    smoke: [PROMPT],
    secrets: { MODEL_KEY: { env: "MODEL_KEY" }, BOT_TOKEN: { env: "BOT_TOKEN" } },
    deploy: { startTimeout: "5s", checkTimeout: "4s", drainTimeout: "10s", keepSnapshots: 1, keepReleases: 2 },
    pools: { web, ...(web.instances !== 3 && dice.chance(0.3) && { staff: { instances: ["ana"], idle } }) },
  };
  const sim = await simulate(settings, { env: { ...ENV }, random: dice.random, buildTime: dice.between(3, 15) * 1000 });
  return { sim, foreign: await moveInStranger(sim) };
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
