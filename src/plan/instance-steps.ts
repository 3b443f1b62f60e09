import type { FleetConfig, Pool } from "../config/types.ts";
import {
  balancerOf,
  followsByLabel,
  type InstanceState,
  identify,
  isRunning,
  isSleeping,
  type Listed,
  neverContacted,
  type Running,
  releasesOf,
} from "../model/instance.ts";
import { marksOf } from "../model/labels.ts";
import { type Observation, poolNamed } from "../model/observation.ts";
import { poolToken } from "../model/secrets.ts";
import type { Lifecycle, Server } from "../providers/provider.ts";
import type { Secret } from "../support/secret.ts";
import { hostDrift, keyDrift, releaseDrift } from "./drift.ts";
import { acceptsPlan, placement } from "./placement.ts";
import type { InstanceSpec, PoolSpec, Spec } from "./spec.ts";
import { spendingSteps } from "./spending.ts";
import { BY_HAND, type Step, type StepOf } from "./step.ts";

/** All that planning takes from the world. */
export interface Surroundings {
  config: FleetConfig;
  observation: Observation;
  /** Undefined where the provider makes no servers. */
  defaults: Lifecycle["defaults"] | undefined;
}

interface Context extends Surroundings {
  /** Undefined when `fleet.yaml` no longer declares the pool. */
  pool: Pool | undefined;
  wanted: PoolSpec;
  token: Secret | undefined;
  keepCopy: boolean;
}

/** Gives the function that turns one instance's spec into steps. */
export function instancePlanner(spec: Spec, world: Surroundings): (name: string, edit: InstanceSpec) => Step[] {
  const { config, observation } = world;
  const found = new Map(observation.instances.map((instance) => [instance.name, instance]));
  const contexts = new Map<string, Context>();
  const contextOf = (name: string): Context => {
    const pool = poolNamed(config, name);
    const wanted = spec.pools?.get(name) ?? {};
    const token = pool && wanted.declared ? poolToken(observation, pool) : undefined;
    return { ...world, pool, wanted, token, keepCopy: spec.keepCopy ?? true };
  };
  return (name, edit) => {
    const context = contexts.get(edit.pool) ?? contextOf(edit.pool);
    contexts.set(edit.pool, context);
    const instance = found.get(name);
    if (!instance) return edit.presence === "awake" ? creation(name, edit, context) : [];
    const declares = context.wanted.declared && (edit.presence ?? "awake") === "awake";
    const limits =
      edit.spending || declares ? spendingSteps(instance, edit, { pool: context.pool, timezone: config.timezone }) : [];
    return [...limits, ...stepsFor(instance, edit, context)];
  };
}

function stepsFor(instance: InstanceState, edit: InstanceSpec, context: Context): Step[] {
  const { name: target } = instance;
  const { presence, reason = BY_HAND } = edit;
  if (presence === "absent") return [removal(instance, reason, context.keepCopy)];
  if (presence === "stopped") return [{ action: "stop", target, reason }];
  if (presence === "asleep" || presence === "hibernated") {
    if (instance.phase === "hibernated" || instance.phase === presence) return [];
    const how = presence === "asleep" ? "stop" : "hibernate";
    return [{ action: "sleep", target, reason, how, patient: true, ...edit.sleep }];
  }

  const rejoins = (edit.traffic === "in" && instance.marks.traffic === "out") || undefined;
  const rise = (action: "provision" | "start" | "wake", why: string): Step[] => {
    if (presence !== "awake") return whileAway(instance, edit, context);
    const common = { target, reason: edit.reason ?? why, ...(rejoins && { rejoins }) };
    const step: Step =
      action === "wake" ? { action, ...common, createsServer: !instance.server } : { action, ...common };
    return [step, ...resizing(instance, edit, context)];
  };
  switch (instance.phase) {
    case "serving":
    case "out-of-balancer":
    case "unhealthy":
    case "changing":
      return whileRunning(instance, edit, context);
    case "building":
    case "provisioning":
    case "waking":
      if (instance.marks.asleep !== undefined) return rise("wake", "it was left between sleeping and waking");
      return rise(
        "provision",
        isRunning(instance) ? "it has never passed its smoke tests" : "its server has not been set up yet",
      );
    case "asleep":
    case "hibernated":
      return rise("wake", "it is asleep");
    case "stopped":
    case "failed":
      // A failed build may look merely stopped, and would never start.
      if (presence === "awake" && neverContacted(instance.server))
        return [discard(instance.server), ...creation(target, edit, context)];
      return instance.phase === "stopped" ? rise("start", "its server is stopped") : whileAway(instance, edit, context);
    case "busy":
    case "unreachable":
      return whileAway(instance, edit, context);
  }
}

function whileRunning(instance: Running, edit: InstanceSpec, context: Context): Step[] {
  const { name: target, host } = instance;
  const { pool, wanted, token, observation } = context;
  const resize = resizing(instance, edit, context);
  const deploy = deployment(instance, wanted);
  const mends =
    pool && wanted.declared
      ? hostDrift(instance, { pool, token, balancer: observation.balancers.get(pool.name) }, { deploy, resize })
      : resize;
  const former = (wanted.declared ? (host.record.balancers ?? []) : []).filter(
    (name) => name !== pool?.loadBalancer?.name,
  );
  return [
    ...(wanted.declared ? keyDrift(instance, context.config.sshKeys) : []),
    ...mends,
    // A server that was started at the provider still has the labels from when it was stopped.
    ...(deploy ? [deploy] : wanted.release?.files ? deferral(instance, wanted) : []),
    ...rotation(instance, wanted),
    ...traffic(instance, edit, context),
    ...former.map((balancer): Step => {
      const reason = `its pool no longer has load balancer ${balancer}`;
      return { action: "leave", target, balancer, lasting: false, reason };
    }),
  ];
}

/** What can be done to an instance that has no gateway to work on: only its labels and its membership change. */
function whileAway(instance: InstanceState, edit: InstanceSpec, context: Context): Step[] {
  return [
    ...(followsByLabel(instance) ? deferral(instance, context.wanted) : []),
    ...rotation(instance, context.wanted),
    ...(edit.resize ? resizing(instance, edit, context) : []),
    ...(edit.traffic === "out" || isRunning(instance) ? traffic(instance, edit, context) : []),
  ];
}

function deployment(instance: Running, { release }: PoolSpec): StepOf<"deploy"> | undefined {
  if (!release || release.files) return release?.files && releaseDrift(instance, release.files.manifest);
  if (instance.host.record.verified?.release === release.id) return undefined;
  const reason = `it missed its pool's release ${release.id}`;
  return { action: "deploy", target: instance.name, release: release.id, restart: false, setsDataAside: false, reason };
}

function deferral(instance: InstanceState, { release }: PoolSpec): Step[] {
  if (!release || releasesOf(instance).current?.release === release.id) return [];
  const why = isRunning(instance)
    ? "its labels name another release, and it keeps"
    : isSleeping(instance)
      ? "it sleeps, and will wake up to"
      : "it is stopped, and will start on";
  return [{ action: "defer", target: instance.name, release: release.id, reason: `${why} release ${release.id}` }];
}

function rotation({ name: target }: InstanceState, { rotate }: PoolSpec): Step[] {
  return rotate ? [{ action: "rotate", target, ...rotate }] : [];
}

function traffic(instance: InstanceState, { traffic, reason }: InstanceSpec, { pool }: Context): Step[] {
  const { name: target, marks } = instance;
  const balancer = pool?.loadBalancer?.name;
  const [member, keptOut] = [balancerOf(instance) !== undefined, marks.traffic === "out"];
  if (balancer === undefined) return [];
  if (traffic === "in" && (!member || keptOut))
    return [{ action: "join", target, balancer, reason: reason ?? `it is not in load balancer ${balancer}` }];
  if (traffic === "out" && (member || !keptOut))
    return [{ action: "leave", target, balancer, lasting: true, reason: reason ?? BY_HAND }];
  return [];
}

function resizing(
  { name: target, server }: InstanceState,
  edit: InstanceSpec,
  { pool, wanted }: Context,
): StepOf<"resize">[] {
  if (!server) return [];
  if (edit.resize) {
    const unchanged = edit.resize.plans.includes(server.plan);
    return unchanged ? [] : [{ action: "resize", target, ...edit.resize, reason: edit.reason ?? BY_HAND }];
  }
  if (!pool || !wanted.declared || acceptsPlan(pool, server.plan)) return [];
  const { plans } = pool;
  return [
    { action: "resize", target, plans, reason: `its plan is ${server.plan}, not ${plans.join(" or ")} (reboots it)` },
  ];
}

function creation(target: string, edit: InstanceSpec, { pool, observation, defaults }: Context): Step[] {
  if (!pool) return [];
  const { plans, regions } = placement(pool, defaults);
  const remembered = observation.snapshots.some((snapshot) => marksOf(snapshot).instance === target);
  const memory = remembered ? "; it starts empty, and `creel snapshot restore` brings back its memory" : "";
  const reason = `${edit.reason ?? "it has no server"} (${plans.join(" or ")} in ${regions.join(" or ")}${memory})`;
  return [{ action: "create", target, pool: pool.name, plans, regions, reason }];
}

/** A disk that may hold data is copied before it goes, unless a person said not to. */
export function removal(
  { name: target, server }: Pick<Listed, "name" | "server">,
  why: string,
  keepCopy: boolean,
): StepOf<"remove"> {
  if (!server)
    return { action: "remove", target, keepCopy, reason: `${why}; its snapshot is ${keepCopy ? "kept" : "deleted"}` };
  if (neverContacted(server)) {
    const fate = marksOf(server).asleep === undefined ? "it never held data" : "the snapshot that it sleeps in is kept";
    return { action: "remove", target, keepCopy: false, reason: `${why}; ${fate}` };
  }
  const copy = server.ssh?.trust ? "backup" : "snapshot";
  const fate = keepCopy ? `a final ${copy} is kept` : `its memory is lost, with no final ${copy}`;
  return { action: "remove", target, keepCopy, reason: `${why}; ${fate}` };
}

/** Removes a server that carries the name of an instance, and leaves that instance alone. */
export function removalOfSecond(server: Server, why: string, keepCopy: boolean): StepOf<"remove"> {
  return { ...removal({ name: identify(server).name, server }, why, keepCopy), server: server.id };
}

/** Removes a server that never held data, and leaves its instance as it is without it. */
export function discard(server: Server): StepOf<"remove"> {
  const reason = ["failed", "stopped"].includes(server.status)
    ? "its build failed"
    : "it is an empty second server of that name";
  return { action: "remove", target: identify(server).name, server: server.id, keepCopy: false, reason };
}
