import { Counter, Gauge, Registry } from "prom-client";
import { isRunning } from "../../model/instance.ts";
import type { InstanceUsage } from "../../observe/usage.ts";
import { CHANNEL_STATES } from "../../openclaw/gateway.ts";
import type { HistoryEntry } from "../../store/store.ts";
import { SECOND } from "../../support/clock.ts";
import type { Controller, PoolLoad, View } from "../controller.ts";
import { usageSeen } from "./overview.ts";
import { liveRollouts } from "./rollouts.ts";

/** A sample whose value is not known is left out, never reported as zero. */
type Sample = [labels: Record<string, string>, value: number | boolean | null | undefined];

/** Prometheus's view of the controller. A scrape reads what was last seen, and asks no host or provider. */
export function openMetrics(controller: Controller): { registry: Registry } & Disposable {
  const registry = new Registry();
  registry.setDefaultLabels({ fleet: controller.world.config.name });

  function gauge(name: string, help: string, labelNames: string[], samples: () => Sample[] | Promise<Sample[]>): void {
    new Gauge({
      name: `creel_${name}`,
      help,
      labelNames,
      registers: [registry],
      async collect() {
        const known = await samples();
        this.reset();
        // Without labels, a reset leaves a zero behind.
        this.remove({});
        for (const [labels, value] of known) if (value != null) this.set(labels, Number(value));
      },
    });
  }
  const seen = (name: string, help: string, labelNames: string[], samples: (view: View) => Sample[]) =>
    gauge(name, help, labelNames, () => (controller.view ? samples(controller.view) : []));
  const load = (name: string, help: string, pick: (load: PoolLoad) => number | undefined) =>
    seen(`pool_${name}`, help, ["pool"], ({ pools }) => [...pools].map(([pool, { load }]) => [{ pool }, pick(load)]));

  gauge("leader", "1 if this controller leads.", [], () => [[{}, controller.leads]]);
  seen("observed_timestamp_seconds", "When the fleet was last seen.", [], ({ at }) => [[{}, at / SECOND]]);
  seen("provider_up", "1 if the provider answers.", [], ({ outage }) => [[{}, !outage]]);
  seen("instances", "Instances by state.", ["pool", "state"], ({ status }) =>
    [...Map.groupBy(status.instances, ({ pool }) => pool)].flatMap(([pool, members]) =>
      [...Map.groupBy(members, ({ state }) => state)].map(([state, { length }]): Sample => [{ pool, state }, length]),
    ),
  );
  // Prometheus keeps the label `instance` for the target that it scraped.
  seen(
    "instance_healthy",
    "1 if it is ready on a verified release, with no channel down. Absent while it sleeps.",
    ["pool", "name"],
    (view) =>
      view.status.instances.map(({ pool, name, state, healthy }) => [
        { pool, name },
        state === "asleep" ? null : healthy,
      ]),
  );
  seen("instance_degraded", "1 if one of its channels is down or unlinked.", ["pool", "name"], ({ status }) =>
    status.instances.map(({ pool, name, state, degraded }) => [{ pool, name }, state === "running" ? degraded : null]),
  );
  seen(
    "channel_state",
    "1 for the state that a channel's account is in, and 0 for the others.",
    ["pool", "name", "channel", "account", "state"],
    ({ status }) =>
      status.instances.flatMap(({ pool, name, channels }) =>
        channels.flatMap(({ id, account, state: actual }) =>
          CHANNEL_STATES.map((state): Sample => [{ pool, name, channel: id, account, state }, state === actual]),
        ),
      ),
  );
  seen("instance_disk_used_ratio", "How full its disk is.", ["pool", "name"], ({ observation }) =>
    observation.instances.filter(isRunning).map(({ pool, name, host }) => [{ pool, name }, host.diskUsedPercent / 100]),
  );
  load("turns_per_minute", "Turns over all its instances.", ({ turnsPerMinute }) => turnsPerMinute);
  load("response_seconds", "How long a turn takes.", ({ responseTimeMs }) => responseTimeMs && responseTimeMs / SECOND);
  load("error_ratio", "The share of turns that fail.", ({ errorRate }) => errorRate);
  seen("rollouts", "Rollouts under way.", [], ({ observation }) => [[{}, liveRollouts(observation).length]]);
  seen("monthly_cost", "A month of what exists now.", ["currency"], ({ status: { cost } }) => [
    [{ currency: cost.currency }, cost.monthly === 0 && cost.unpriced.length > 0 ? null : cost.monthly],
  ]);
  seen("monthly_budget", "The most that a month may cost.", ["currency"], ({ status: { cost } }) => [
    [{ currency: cost.currency }, cost.budget],
  ]);

  // The gauges of one scrape share one read of the store. While that is down they are absent, and the others are not.
  let reading: Promise<InstanceUsage[]> | undefined;
  const spend = (name: string, help: string, more: string[], samples: (usage: InstanceUsage) => Sample[]) =>
    gauge(`model_${name}`, help, ["pool", "name", ...more], async () => {
      if (!controller.view) return [];
      reading ??= usageSeen(controller, controller.view, 1)
        .then(
          ({ instances }) => instances,
          () => [],
        )
        .finally(() => {
          reading = undefined;
        });
      return (await reading).flatMap((usage) =>
        samples(usage).map(([labels, value]): Sample => [{ pool: usage.pool, name: usage.name, ...labels }, value]),
      );
    });
  const byPeriod =
    (figure: keyof InstanceUsage["today"]) =>
    (usage: InstanceUsage): Sample[] => [
      [{ period: "day" }, usage.today[figure]],
      [{ period: "month" }, usage.month[figure]],
    ];
  spend("tokens", "Model tokens so far in this day or month.", ["period"], byPeriod("tokens"));
  spend("cost_usd", "Estimated model cost so far in this day or month.", ["period"], byPeriod("cost"));
  spend("limit_usd", "The cost at which its model budget is used up.", ["period"], byPeriod("limit"));
  spend("paused", "1 if it is paused at its model budget. Absent if it has none.", [], ({ paused, today, month }) => [
    [{}, (today.limit ?? month.limit) === null && !paused ? null : paused],
  ]);
  spend("unpriced", "1 for a model that it used today, whose cost is not known.", ["model"], ({ unpriced }) =>
    unpriced.map((model) => [{ model }, 1]),
  );

  const entries = new Counter({
    name: "creel_actions_total",
    help: "What this controller did or declined to do.",
    labelNames: ["action", "outcome"],
    registers: [registry],
  });
  const count = ({ action, outcome }: HistoryEntry) => outcome !== "running" && entries.inc({ action, outcome });
  controller.events.on("recorded", count);
  return { registry, [Symbol.dispose]: () => void controller.events.off("recorded", count) };
}
