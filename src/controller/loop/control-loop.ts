import PQueue from "p-queue";
import { HOUR, SECOND } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { duration } from "../../support/words.ts";
import type { View } from "../controller.ts";
import { autoscale } from "../jobs/autoscale.ts";
import { idle } from "../jobs/idle.ts";
import type { Job } from "../jobs/job.ts";
import { overdueBackups } from "../jobs/overdue-backups.ts";
import { previews } from "../jobs/previews.ts";
import { remedies } from "../jobs/remedies.ts";
import { schedule } from "../jobs/schedule.ts";
import { spend } from "../jobs/spend.ts";
import { upkeep } from "../jobs/upkeep.ts";
import { TelegramWatch } from "../message-wake/telegram-watch.ts";
import { SurgeWatch } from "../monitor/surge-watch.ts";
import type { Runtime } from "../runtime.ts";
import { ChannelAlerts } from "./channel-alerts.ts";
import { Dispatcher } from "./dispatcher.ts";

/** In the order in which they get an instance that several want. */
const JOBS = Object.entries({ spend, upkeep, remedies, autoscale, idle, schedule, previews, overdueBackups });
/** A host that takes longer is heard at the next tick. */
const LONGEST_WAIT = 2 * SECOND;
export const HISTORY_KEPT = 50_000;

/** Observes, decides and acts at every tick, until the controller shuts down. No failure ends it. */
export async function runControlLoop(runtime: Runtime): Promise<void> {
  const { signal, leadership, log } = runtime;
  const { clock, store } = runtime.world;
  const dispatcher = new Dispatcher(runtime);
  const channelAlerts = new ChannelAlerts();
  const telegram = new TelegramWatch(runtime);
  const surges = new SurgeWatch(runtime, (view, term) => round("autoscale", autoscale, view, term));
  const scaling = new PQueue({ concurrency: 1 });
  let trimAt = 0;
  let before: View["outage"];
  let followed: string | undefined;

  /** An alert is logged once an hour too, where a plain log line would come at every tick. */
  async function attempt<T>(what: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work();
    } catch (error) {
      if (signal.aborted) return undefined;
      log.debug({ error }, `Could not ${what}.`);
      runtime.alert({ key: `controller:${what}`, level: "error", text: `Could not ${what}: ${messageOf(error)}` });
      return undefined;
    }
  }

  /** A surge gives the autoscaler an extra round, which must not overlap with its round in a tick. */
  function round(name: string, job: Job, view: () => View, term: AbortSignal): Promise<unknown> {
    const run = () => attempt(`run ${name}`, () => dispatcher.round(name, job, view(), term));
    return job === autoscale ? scaling.add(run) : run();
  }

  async function tick(interval: number): Promise<void> {
    if (!runtime.dryRun) await attempt("reach the store", () => leadership.stand());
    if (leadership.rival !== undefined && leadership.rival !== followed) {
      log.info({ leads: false }, `This controller stands by, and ${leadership.rival} leads.`);
    }
    followed = leadership.rival;
    const view = await attempt("look at the fleet", () => runtime.look(Math.min(interval / 2, LONGEST_WAIT)));
    const { term } = runtime;
    if (!view || !term) return;
    tellOfOutage(runtime, before, view);
    before = view.outage;
    for (const alert of channelAlerts.review(view)) runtime.alert(alert);
    surges.review(view);
    for (const [name, job] of JOBS) {
      if (term.aborted || signal.aborted) return;
      await round(name, job, () => runtime.view ?? view, term);
    }
    if (runtime.dryRun) return;
    await attempt("look at Telegram", () => telegram.review(runtime.view ?? view, term));
    if (clock.now() < trimAt) return;
    trimAt = clock.now() + HOUR;
    await attempt("trim the history", () => store.trimHistory(HISTORY_KEPT));
  }

  while (!signal.aborted) {
    const { interval } = runtime.world.config.controller;
    const next = clock.now() + interval;
    await tick(interval);
    await clock.sleep(Math.min(interval, Math.max(0, next - clock.now())), signal).catch(() => {});
  }
}

function tellOfOutage(runtime: Runtime, before: View["outage"], { outage, at }: View): void {
  if (outage) {
    const text = `The provider does not answer, so Creel only restarts gateways until it does. ${outage.message}`;
    runtime.alert({ key: "provider:down", level: "error", text });
  } else if (before) {
    const text = `The provider answers again, after ${duration(at - before.since)}.`;
    runtime.alert({ key: "provider:back", level: "info", text });
  }
}
