import { serveHttp } from "../../../src/controller/http/server.ts";
import { Label } from "../../../src/model/labels.ts";
import { addDays, dayOf } from "../../../src/plugin/spend.ts";
import { recordUsage } from "../../../src/steps/usage.ts";
import { HOUR, MINUTE } from "../../../src/support/clock.ts";
import { asleep, RELEASE, running, scriptedController } from "./scripted.ts";

const NEXT = "7be01d3";

/** A made-up fleet with something in every panel: a spike, a scale-out, a rollout, a sleeper and a request. */
export async function showcase() {
  const rig = await scriptedController({
    provider: { type: "hetzner" },
    budget: { monthly: 200 },
    modelBudget: { daily: 5, monthly: 60, action: "pause" },
    pools: { support: { instances: 2, autoscale: { min: 2, max: 10 } }, staff: { instances: ["sales", "finance"] } },
    access: { grants: [{ to: { token: "planner" }, pools: "staff", actions: "wake", approval: true }] },
  });
  const now = Date.now();
  const wobble = (minute) => 1 + 0.07 * Math.sin(minute * 1.7) + 0.05 * Math.sin(minute * 0.6);
  const hour = (loadAt) => {
    const series = Array.from({ length: 61 }, (_, minute) => ({ at: now - HOUR + minute * MINUTE, ...loadAt(minute) }));
    return { series, load: series[60] };
  };
  const support = hour((minute) => {
    const turnsPerMinute = (120 + 290 / (1 + Math.exp((33 - minute) / 3))) * wobble(minute);
    const awake = minute < 32 ? 2 : minute < 38 ? 3 : 5;
    return { awake, ready: awake, turnsPerMinute, responseTimeMs: 700 + 0.13 * (turnsPerMinute / awake) ** 2 };
  });
  const staff = hour((minute) => ({
    awake: minute < 46 ? 2 : 1,
    ready: 1,
    turnsPerMinute: 3 + 2 * Math.sin(minute / 5) * wobble(minute),
    responseTimeMs: 1100 * wobble(minute + 9),
  }));

  const pending = { operation: "ab12", startedAt: now - MINUTE, from: RELEASE, to: NEXT };
  const serving = [{ release: NEXT }, { release: NEXT }, { record: { pending } }, {}, {}].map((state, n) =>
    running(`acme-support-${n + 1}`, state),
  );
  const finance = asleep(running("acme-staff-finance"), { [Label.wakeAt]: String(now + 9 * HOUR) });
  const share = ({ load }, n) => ({
    lastMinute: {
      turnsPerMinute: (load.turnsPerMinute / load.awake) * wobble(n),
      responseTimeMs: load.responseTimeMs * wobble(n + 4),
      errorRate: 0,
    },
  });
  await rig.show([finance, running("acme-staff-sales"), ...serving], {
    pools: new Map(Object.entries({ support, staff })),
    signals: new Map([
      ["acme-staff-sales", share(staff, 0)],
      ...serving.map(({ name }, n) => [name, share(support, n)]),
    ]),
  });

  for (const [ago, actor, action, target, outcome, reason] of [
    [
      22,
      "controller",
      "scale",
      "support",
      "done",
      "each of 3 instances takes 114 turns a minute, and answers in 2.4 s",
    ],
    [14, "controller", "sleep", "acme-staff-finance", "done", "it has been idle for 2 h"],
    [1, "ci", "deploy", "support", "running", `release ${NEXT} changes the skill refunds`],
  ]) {
    await rig.controller.world.store.record({ at: now - ago * MINUTE, actor, action, target, outcome, reason });
  }
  const today = dayOf(now, "UTC");
  for (const [n, { name, pool }] of [running("acme-staff-sales"), finance, ...serving.slice(0, 2)].entries()) {
    const counts = Array.from({ length: 30 }, (_, ago) => {
      const cost = (n < 2 ? 0.6 : 1.9) * wobble(7 * ago + n) * (ago % 7 > 4 ? 0.4 : 1) * (1 - ago / 60);
      return { day: addDays(today, -ago), counter: "a", tokens: Math.round(cost * 310_000), cost, unpriced: [] };
    });
    await recordUsage(rig.controller.world, { name, pool }, counts);
  }
  await rig.open(serveHttp);
  await fetch(`${rig.url}/v1/tasks`, {
    method: "POST",
    headers: { authorization: `Bearer ${await rig.token("planner", "agent")}` },
    body: JSON.stringify({ action: "wake", instance: "finance", reason: "The month's invoices are ready to check." }),
  });
  return rig;
}
